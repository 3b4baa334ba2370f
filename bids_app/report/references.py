"""The works that a methods text may cite."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Reference:
    authors: str
    """Family names and initials, joined by ` and ` as in BibTeX; `others` ends a list that is cut short."""
    year: int
    title: str
    venue: str
    doi: str = ""
    """Empty unless it has been checked against a citation of the work."""
    proceedings: bool = False

    def cited(self, in_sentence: bool) -> str:
        """Return `Fu and Chen (2020)` for use in a sentence, or else `(Fu and Chen, 2020)`."""
        names = [author.partition(",")[0] for author in self.authors.split(" and ")]
        who = " and ".join(names) if len(names) <= 2 and "others" not in names else f"{names[0]} et al."
        return f"{who} ({self.year})" if in_sentence else f"({who}, {self.year})"

    def bibtex(self, key: str) -> str:
        kind, field = ("inproceedings", "booktitle") if self.proceedings else ("article", "journal")
        fields = {"author": self.authors, "year": self.year, "title": f"{{{self.title}}}", field: self.venue}
        fields |= {"doi": self.doi} if self.doi else {}
        lines = ",\n".join(f"  {name} = {{{value}}}" for name, value in fields.items())
        return f"@{kind}{{{key},\n{lines}\n}}\n"

    def __str__(self) -> str:
        authors = self.authors.replace(" and others", " et al.").replace(" and ", "; ")
        doi = f" doi:{self.doi}" if self.doi else ""
        return f"{authors} ({self.year}). {self.title}. {self.venue}.{doi}"


REFERENCES = {
    "ablin2018": Reference(
        "Ablin, P. and Cardoso, J.-F. and Gramfort, A.",
        2018,
        "Faster independent component analysis by preconditioning with Hessian approximations",
        "IEEE Transactions on Signal Processing",
        "10.1109/TSP.2018.2844203",
    ),
    "bates2015": Reference(
        "Bates, D. and others",
        2015,
        "Fitting linear mixed-effects models using lme4",
        "Journal of Statistical Software",
        "10.18637/jss.v067.i01",
    ),
    "cohen2014": Reference(
        "Cohen, M. X.",
        2014,
        "Fluctuations in oscillation frequency control spike timing and coordinate neural networks",
        "Journal of Neuroscience",
        "10.1523/JNEUROSCI.0261-14.2014",
    ),
    "corcoran2018": Reference(
        "Corcoran, A. W. and others",
        2018,
        "Toward a reliable, automated method of individual alpha frequency (IAF) quantification",
        "Psychophysiology",
        "10.1111/psyp.13064",
    ),
    "crosse2016": Reference(
        "Crosse, M. J. and others",
        2016,
        "The multivariate temporal response function (mTRF) toolbox: a MATLAB toolbox for relating neural "
        "signals to continuous stimuli",
        "Frontiers in Human Neuroscience",
        "10.3389/fnhum.2016.00604",
    ),
    "desikan2006": Reference(
        "Desikan, R. S. and others",
        2006,
        "An automated labeling system for subdividing the human cerebral cortex on MRI scans into gyral "
        "based regions of interest",
        "NeuroImage",
        "10.1016/j.neuroimage.2006.01.021",
    ),
    "donoghue2020": Reference(
        "Donoghue, T. and others",
        2020,
        "Parameterizing neural power spectra into periodic and aperiodic components",
        "Nature Neuroscience",
        "10.1038/s41593-020-00744-x",
    ),
    "dykstra2012": Reference(
        "Dykstra, A. R. and others",
        2012,
        "Individualized localization and cortical surface-based registration of intracranial electrodes",
        "NeuroImage",
        "10.1016/j.neuroimage.2011.11.046",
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
        "10.3389/fnins.2013.00267",
    ),
    "haufe2014": Reference(
        "Haufe, S. and others",
        2014,
        "On the interpretation of weight vectors of linear models in multivariate neuroimaging",
        "NeuroImage",
        "10.1016/j.neuroimage.2013.10.067",
    ),
    "litvak2013": Reference(
        "Litvak, V. and Jha, A. and Flandin, G. and Friston, K.",
        2013,
        "Convolution models for induced electromagnetic responses",
        "NeuroImage",
        "10.1016/j.neuroimage.2012.09.014",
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
        "10.1016/j.jneumeth.2007.03.024",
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
        "10.1016/j.media.2007.06.004",
    ),
    "piontonachini2019": Reference(
        "Pion-Tonachini, L. and Kreutz-Delgado, K. and Makeig, S.",
        2019,
        "ICLabel: An automated electroencephalographic independent component classifier, "
        "dataset, and website",
        "NeuroImage",
        "10.1016/j.neuroimage.2019.05.026",
    ),
    "smith2009": Reference(
        "Smith, S. M. and Nichols, T. E.",
        2009,
        "Threshold-free cluster enhancement: addressing problems of smoothing, threshold dependence and "
        "localisation in cluster inference",
        "NeuroImage",
        "10.1016/j.neuroimage.2008.03.061",
    ),
    "smith2015": Reference(
        "Smith, N. J. and Kutas, M.",
        2015,
        "Regression-based estimation of ERP waveforms: II. Nonlinear effects, overlap correction, and "
        "practical considerations",
        "Psychophysiology",
        "10.1111/psyp.12320",
    ),
    "theze2020": Reference(
        "Thézé, R. and Giraud, A.-L. and Mégevand, P.",
        2020,
        "The phase of cortical oscillations determines the perceptual fate of visual cues in naturalistic "
        "audiovisual speech",
        "Science Advances",
        "10.1126/sciadv.abc6348",
    ),
    "vanrullen2016": Reference(
        "VanRullen, R.",
        2016,
        "How to evaluate phase differences between trial groups in ongoing electrophysiological signals",
        "Frontiers in Neuroscience",
        "10.3389/fnins.2016.00426",
    ),
    "vinck2010": Reference(
        "Vinck, M. and others",
        2010,
        "The pairwise phase consistency: a bias-free measure of rhythmic neuronal synchronization",
        "NeuroImage",
        "10.1016/j.neuroimage.2010.01.073",
    ),
    "winkler2014": Reference(
        "Winkler, A. M. and others",
        2014,
        "Permutation inference for the general linear model",
        "NeuroImage",
        "10.1016/j.neuroimage.2014.01.060",
    ),
}
