"""The works that a methods text may cite."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Reference:
    authors: str
    """Family names and initials, joined by ` and ` as in BibTeX; `others` ends a list that is cut short."""
    year: int
    title: str
    venue: str
    proceedings: bool = False

    def cited(self, in_sentence: bool) -> str:
        """As `Fu and Chen (2020)`, or else as `(Fu and Chen, 2020)`."""
        names = [author.partition(",")[0] for author in self.authors.split(" and ")]
        who = " and ".join(names) if len(names) <= 2 and "others" not in names else f"{names[0]} et al."
        return f"{who} ({self.year})" if in_sentence else f"({who}, {self.year})"

    def bibtex(self, key: str) -> str:
        kind, field = ("inproceedings", "booktitle") if self.proceedings else ("article", "journal")
        fields = {"author": self.authors, "year": self.year, "title": f"{{{self.title}}}", field: self.venue}
        lines = ",\n".join(f"  {name} = {{{value}}}" for name, value in fields.items())
        return f"@{kind}{{{key},\n{lines}\n}}\n"

    def __str__(self) -> str:
        authors = self.authors.replace(" and others", " et al.").replace(" and ", "; ")
        return f"{authors} ({self.year}). {self.title}. {self.venue}."


REFERENCES = {
    "ablin2018": Reference(
        "Ablin, P. and Cardoso, J.-F. and Gramfort, A.",
        2018,
        "Faster independent component analysis by preconditioning with Hessian approximations",
        "IEEE Transactions on Signal Processing",
    ),
    "bates2015": Reference(
        "Bates, D. and others",
        2015,
        "Fitting linear mixed-effects models using lme4",
        "Journal of Statistical Software",
    ),
    "cohen2014": Reference(
        "Cohen, M. X.",
        2014,
        "Fluctuations in oscillation frequency control spike timing and coordinate neural networks",
        "Journal of Neuroscience",
    ),
    "corcoran2018": Reference(
        "Corcoran, A. W. and others",
        2018,
        "Toward a reliable, automated method of individual alpha frequency (IAF) quantification",
        "Psychophysiology",
    ),
    "crosse2016": Reference(
        "Crosse, M. J. and others",
        2016,
        "The multivariate temporal response function (mTRF) toolbox: a MATLAB toolbox for relating neural "
        "signals to continuous stimuli",
        "Frontiers in Human Neuroscience",
    ),
    "desikan2006": Reference(
        "Desikan, R. S. and others",
        2006,
        "An automated labeling system for subdividing the human cerebral cortex on MRI scans into gyral "
        "based regions of interest",
        "NeuroImage",
    ),
    "donoghue2020": Reference(
        "Donoghue, T. and others",
        2020,
        "Parameterizing neural power spectra into periodic and aperiodic components",
        "Nature Neuroscience",
    ),
    "dykstra2012": Reference(
        "Dykstra, A. R. and others",
        2012,
        "Individualized localization and cortical surface-based registration of intracranial electrodes",
        "NeuroImage",
    ),
    "fischl1999": Reference(
        "Fischl, B. and others",
        1999,
        "High-resolution intersubject averaging and a coordinate system for the cortical surface",
        "Human Brain Mapping",
    ),
    "fu2020": Reference(
        "Fu, Z. and Chen, J.",
        2020,
        "Congruent audiovisual speech enhances cortical envelope tracking during auditory selective "
        "attention",
        "Proceedings of Interspeech",
        proceedings=True,
    ),
    "gramfort2013": Reference(
        "Gramfort, A. and others",
        2013,
        "MEG and EEG data analysis with MNE-Python",
        "Frontiers in Neuroscience",
    ),
    "haufe2014": Reference(
        "Haufe, S. and others",
        2014,
        "On the interpretation of weight vectors of linear models in multivariate neuroimaging",
        "NeuroImage",
    ),
    "london2022": Reference(
        "London, R. E. and others",
        2022,
        "EEG alpha power predicts the temporal sensitivity of multisensory perception",
        "European Journal of Neuroscience",
    ),
    "maris2007": Reference(
        "Maris, E. and Oostenveld, R.",
        2007,
        "Nonparametric statistical testing of EEG- and MEG-data",
        "Journal of Neuroscience Methods",
    ),
    "metzger2020": Reference(
        "Metzger, B. A. and others",
        2020,
        "Responses to visual speech in human posterior superior temporal gyrus examined with iEEG "
        "deconvolution",
        "Journal of Neuroscience",
    ),
    "avants2008": Reference(
        "Avants, B. B. and Epstein, C. L. and Grossman, M. and Gee, J. C.",
        2008,
        "Symmetric diffeomorphic image registration with cross-correlation: Evaluating automated labeling of "
        "elderly and neurodegenerative brain",
        "Medical Image Analysis",
    ),
    "piontonachini2019": Reference(
        "Pion-Tonachini, L. and Kreutz-Delgado, K. and Makeig, S.",
        2019,
        "ICLabel: An automated electroencephalographic independent component classifier, "
        "dataset, and website",
        "NeuroImage",
    ),
    "smith2009": Reference(
        "Smith, S. M. and Nichols, T. E.",
        2009,
        "Threshold-free cluster enhancement: addressing problems of smoothing, threshold dependence and "
        "localisation in cluster inference",
        "NeuroImage",
    ),
    "smith2015": Reference(
        "Smith, N. J. and Kutas, M.",
        2015,
        "Regression-based estimation of ERP waveforms: II. Nonlinear effects, overlap correction, and "
        "practical considerations",
        "Psychophysiology",
    ),
    "theze2020": Reference(
        "Thézé, R. and Giraud, A.-L. and Mégevand, P.",
        2020,
        "The phase of cortical oscillations determines the perceptual fate of visual cues in naturalistic "
        "audiovisual speech",
        "Science Advances",
    ),
    "vanrullen2016": Reference(
        "VanRullen, R.",
        2016,
        "How to evaluate phase differences between trial groups in ongoing electrophysiological signals",
        "Frontiers in Neuroscience",
    ),
    "vinck2010": Reference(
        "Vinck, M. and others",
        2010,
        "The pairwise phase consistency: a bias-free measure of rhythmic neuronal synchronization",
        "NeuroImage",
    ),
    "winkler2014": Reference(
        "Winkler, A. M. and others",
        2014,
        "Permutation inference for the general linear model",
        "NeuroImage",
    ),
}
