"""Holds the sentences on planned measures against the stored tables, which are read as a reader would."""

import html
import re

import numpy as np
import pandas as pd

from tests.report.truth import find

NUMBER = r"−?\d+(?:\.\d+)?"
TURNED = "lower|more negative|earlier"
FACTORS = {"V": 1e6, "s": 1e3}
QUANTITIES = {
    "peak latency": "peak_time",
    "half-area latency": "half_area_time",
    "onset latency": "onset",
    "peak amplitude": "peak",
    "peak power": "peak",
}


def check_planned(out, owner):
    """Check each sentence of each planned section, and return them by the sections' titles."""
    page = (out / f"{owner}.html").read_text(encoding="utf-8")
    assert "section is incomplete" not in page
    said, p_values, of_timings = {}, [], []
    for section in re.findall(r'<section id="section\d+">(.*?)</section>', page, re.S):
        title, subtitle = map(html.unescape, re.search(r"<h2>(.*?) <small>(.*?)</small>", section).groups())
        if title.endswith(": Planned measures"):
            rows = _rows(find(out / owner, title, subtitle), owner)
            texts = [
                html.unescape(text) for text in re.findall(r'<li class="planned.*?">(.*?)</li>', section)
            ]
            _check_section(texts, rows)
            said.setdefault(title.partition(":")[0], []).extend(texts)
            is_mean = rows.assign(is_mean=rows.get("quantity", "mean") == "mean")["is_mean"]
            p_values += rows.loc[is_mean, "p_corrected"].dropna().tolist()
            of_timings += rows.loc[~is_mean, "p_corrected"].dropna().tolist()
    top = html.unescape(re.search(r"What the planned measures show(.*?)What was analysed", page, re.S)[1])
    assert set(re.findall(r"<li>(.*?)</li>", top)) <= {text for texts in said.values() for text in texts}
    if p_values:
        passed = sum(p <= 0.05 for p in p_values) or "none"
        assert re.search(rf" {len(p_values)} planned tests? ran, of which {passed} passed", top)
    if of_timings:
        passed = sum(p <= 0.05 for p in of_timings) or "none"
        assert re.search(rf" {len(of_timings)} further tests?, of which {passed} passed", top)
    return said


def _rows(stored, owner):
    if owner == "group":
        return stored.table("effects")
    rows = stored.table("measures").rename(columns={"mean": "estimate"})
    return rows.assign(
        quantity="mean", effect="mean", contrast=np.nan, df_numerator=np.nan, effect_size=np.nan
    )


def _check_section(texts, rows):
    told, subject = [], ""
    for text in texts:
        assert not re.search(r"n/a|\bnan\b|no effect|_time|\(\)|  ", text), text
        rest = re.fullmatch(r"The table has (\d+) more tests? of (.+), of which (\w+) passed.*", text)
        if rest:
            untold = rows[(rows["measure"] == rest[2]) & rows["p"].notna()].drop(told, errors="ignore")
            assert (int(rest[1]), rest[3]) == (
                len(untold),
                str((untold["p_corrected"] <= 0.05).sum() or "none"),
            )
        elif text.startswith("By their own"):
            row = rows.loc[told[-1]]
            assert f" {row.n_significant:.0f} of {row.n_tested:.0f} participant" in text
            written = re.search(r"prevalence (\d+) %, 95 % HPDI (\d+) to (\d+) %", text).groups()
            assert all(map(_is, written, 100 * row[["prevalence", "prevalence_low", "prevalence_high"]]))
        elif text.startswith("The peak of"):
            assert any(_timing_agrees(text, row) for _, row in rows.iterrows()), text
        elif not text.startswith("Notes on") and "the notes say why" not in text:
            is_pair = text.startswith(("It ", "The difference", "The slope", "The contrast"))
            subject = subject if is_pair else text
            matching = [index for index, row in rows.iterrows() if _agrees(text, subject, row)]
            assert matching, f"no row agrees with: {text}"
            told.append(next(index for index in matching if index not in told))


def _is(written, value):
    """Return whether a written number is a value, rounded to its digits."""
    decimals = len(written.partition(".")[2])
    return abs(float(written.replace("−", "-")) - value) <= 0.5001 * 10.0**-decimals


def _agrees(text, subject, row):
    quantity = next((name for words, name in QUANTITIES.items() if words in subject.lower()), "mean")
    if f"({row['measure']})" not in subject or quantity != row["quantity"]:
        return False
    if pd.notna(row["region"]) and f" at {row['region']} " not in subject:
        return False
    if pd.isna(row["estimate"]) and pd.isna(row["p"]):
        return "could not be" in text and row["note"].rstrip(".") in text
    if (row["effect"] == "reliability") != ("test-retest" in text) or f"n = {row['n']:.0f}" not in text:
        return False
    return _names_agree(text, subject, row) and _estimate_agrees(text, row) and _test_agrees(text, row)


def _names_agree(text, subject, row):
    """The levels come in the order of the subtraction. The studies call a contrast `a - b`."""
    parts = row["condition"].split(" - ") if pd.notna(row["condition"]) else []
    if not re.search(rf"\b{'.*'.join(map(re.escape, parts))}\b", subject):
        return False
    for first, second in re.findall(r"([\w-]+) - ([\w-]+)", str(row["contrast"])):
        if not re.search(rf"\b{first} (than in|than at|and|minus) (\w+ )?{second}\b", text):
            return False
    return True


def _estimate_agrees(text, row):
    if pd.notna(row["df_numerator"]):
        return "95 % CI" not in text
    factor = FACTORS.get(row["unit"], 1) * (-1 if re.search(TURNED, text) else 1)
    estimate = re.search(rf"(?:was |ICC = |\((?:difference |slope )?)({NUMBER})[ ,]", text)
    interval = re.search(rf"95 % CI ({NUMBER}) to ({NUMBER})", text)
    if not estimate or not _is(estimate[1], factor * row["estimate"]):
        return False
    if re.search(rf"{TURNED}|higher|more positive|later|reliably above", text) and "−" in estimate[1]:
        return False
    if pd.isna(row["ci_low"]):
        return not interval
    ends = sorted([factor * row["ci_low"], factor * row["ci_high"]])
    return bool(interval) and all(map(_is, interval.groups(), ends))


def _test_agrees(text, row):
    test = re.search(rf"([tF])\(([\d., ]+)\) = ({NUMBER}), p ([=<]) ([\d.]+)", text)
    if pd.isna(row["p"]) or not test:
        return pd.isna(row["p"]) and not test and "reliabl" not in text
    degrees = row[["df_numerator", "df"]].dropna()
    corrected = re.search(r"corrected p ([=<]) ([\d.]+)", text)
    size = re.search(rf"(?:d|r|η²) = ({NUMBER})", text)
    return (
        test[1] == "tF"[len(degrees) - 1]
        and all(map(_is, test[2].split(", "), degrees))
        and _is(test[3], row["statistic"])
        and _is_p(*test.groups()[3:], row["p"])
        and _is_p(*(corrected.groups() if corrected else test.groups()[3:]), row["p_corrected"])
        and (_is(size[1], row["effect_size"]) if size else pd.isna(row["effect_size"]))
        and ("did not" in text) == (row["p_corrected"] > 0.05)
    )


def _is_p(relation, written, p):
    return p < float(written) if relation == "<" else _is(written, p)


def _timing_agrees(text, row):
    if not text.startswith(f"The peak of {row['measure']} at {row['region']} "):
        return False
    written = re.findall(NUMBER, text.partition(" was ")[2].replace("95 % CI", ""))
    times = row[["peak_time", "onset", "onset_low", "onset_high"]].dropna()
    values = [FACTORS.get(row["unit"], 1) * row["peak"], *(1e3 * times)]
    return len(written) == len(values) and all(map(_is, written, values))
