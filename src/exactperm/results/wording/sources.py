"""The published source of each method, for citing."""

# By the name of the statistic, or where designs differ, by "design name".
_OF_STATISTIC = {
    "two_sample wilcoxon": "Wilcoxon 1945; Mann and Whitney 1947",
    "paired wilcoxon": "Wilcoxon 1945",
    "k_sample wilcoxon": "Kruskal and Wallis 1952",
    "two_sample mean": "Pitman 1937a",
    "paired mean": "Fisher 1935",
    "k_sample mean": "Fisher 1935; Pitman 1937a",
    "blocks mean": "Pitman 1938",
    "mood": "Mood 1954",
    "savage": "Savage 1956",
    "ansari-bradley": "Ansari and Bradley 1960",
    "siegel-tukey": "Siegel and Tukey 1960",
    "klotz": "Klotz 1962",
    "van-der-waerden": "van der Waerden 1952",
    "median": "Mood 1950",
    "conover": "Conover 1999",
    "logrank": "Mantel 1966; Peto and Peto 1972",
    "gehan": "Gehan 1965",
    "peto": "Peto and Peto 1972",
    "van-elteren": "van Elteren 1960",
    "welch": "Welch 1947; Janssen 1997",
    "brunner-munzel": "Brunner and Munzel 2000",
    "kolmogorov-smirnov": "Smirnov 1939",
    "cramer-von-mises": "Anderson 1962",
    "anderson-darling": "Scholz and Stephens 1987",
    "lepage": "Lepage 1971",
    "cucconi": "Cucconi 1968",
    "sign": "Dixon and Mood 1946",
    "fligner": "Conover, Johnson and Johnson 1981",
    "jonckheere": "Jonckheere 1954",
    "friedman": "Friedman 1937",
    "page": "Page 1963",
    "quade": "Quade 1979",
    "cochran": "Cochran 1950",
    "spearman": "Spearman 1904",
    "kendall": "Kendall 1938",
    "pearson": "Pitman 1937b",
    "fisher": "Fisher 1935; Freeman and Halton 1951",
    "chi-square": "Agresti 1992",
    "likelihood-ratio": "Agresti 1992",
    "trend": "Agresti, Mehta and Patel 1990",
    "mantel-haenszel": "Mantel and Haenszel 1959",
    "mcnemar": "McNemar 1947",
}
_JASA = "Journal of the American Statistical Association"
_ANNALS = "Annals of Mathematical Statistics"
# By citation: the authors, and where the work appeared.
_WORKS = {
    "Agresti 1992": ("Agresti, A.", "Statistical Science 7, 131-153"),
    "Agresti, Mehta and Patel 1990": (
        "Agresti, A., Mehta, C. R. and Patel, N. R.",
        f"{_JASA} 85, 453-458",
    ),
    "Anderson 1962": ("Anderson, T. W.", f"{_ANNALS} 33, 1148-1159"),
    "Ansari and Bradley 1960": ("Ansari, A. R. and Bradley, R. A.", f"{_ANNALS} 31, 1174-1189"),
    "Bauer 1972": ("Bauer, D. F.", f"{_JASA} 67, 687-690"),
    "Benjamini and Hochberg 1995": (
        "Benjamini, Y. and Hochberg, Y.",
        "Journal of the Royal Statistical Society B 57, 289-300",
    ),
    "Brunner and Munzel 2000": ("Brunner, E. and Munzel, U.", "Biometrical Journal 42, 17-25"),
    "Cochran 1950": ("Cochran, W. G.", "Biometrika 37, 256-266"),
    "Conover 1999": ("Conover, W. J.", "Practical Nonparametric Statistics, 3rd edition. Wiley"),
    "Conover, Johnson and Johnson 1981": (
        "Conover, W. J., Johnson, M. E. and Johnson, M. M.",
        "Technometrics 23, 351-361",
    ),
    "Cornfield 1956": ("Cornfield, J.", "Proceedings of the Third Berkeley Symposium 4, 135-148"),
    "Cucconi 1968": ("Cucconi, O.", "Giornale degli Economisti 27, 225-248"),
    "Dixon and Mood 1946": ("Dixon, W. J. and Mood, A. M.", f"{_JASA} 41, 557-566"),
    "Fisher 1935": ("Fisher, R. A.", "The Design of Experiments. Oliver and Boyd"),
    "Freeman and Halton 1951": ("Freeman, G. H. and Halton, J. H.", "Biometrika 38, 141-149"),
    "Friedman 1937": ("Friedman, M.", f"{_JASA} 32, 675-701"),
    "Gart 1970": ("Gart, J. J.", "Biometrika 57, 471-475"),
    "Gehan 1965": ("Gehan, E. A.", "Biometrika 52, 203-223"),
    "Hodges and Lehmann 1963": ("Hodges, J. L. and Lehmann, E. L.", f"{_ANNALS} 34, 598-611"),
    "Holm 1979": ("Holm, S.", "Scandinavian Journal of Statistics 6, 65-70"),
    "Janssen 1997": ("Janssen, A.", "Statistics and Probability Letters 36, 9-21"),
    "Jonckheere 1954": ("Jonckheere, A. R.", "Biometrika 41, 133-145"),
    "Kendall 1938": ("Kendall, M. G.", "Biometrika 30, 81-93"),
    "Klotz 1962": ("Klotz, J.", f"{_ANNALS} 33, 498-512"),
    "Kruskal and Wallis 1952": ("Kruskal, W. H. and Wallis, W. A.", f"{_JASA} 47, 583-621"),
    "Lepage 1971": ("Lepage, Y.", "Biometrika 58, 213-217"),
    "Mann and Whitney 1947": ("Mann, H. B. and Whitney, D. R.", f"{_ANNALS} 18, 50-60"),
    "Mantel 1966": ("Mantel, N.", "Cancer Chemotherapy Reports 50, 163-170"),
    "Mantel and Haenszel 1959": (
        "Mantel, N. and Haenszel, W.",
        "Journal of the National Cancer Institute 22, 719-748",
    ),
    "McNemar 1947": ("McNemar, Q.", "Psychometrika 12, 153-157"),
    "Mood 1950": ("Mood, A. M.", "Introduction to the Theory of Statistics. McGraw-Hill"),
    "Mood 1954": ("Mood, A. M.", f"{_ANNALS} 25, 514-522"),
    "Page 1963": ("Page, E. B.", f"{_JASA} 58, 216-230"),
    "Peto and Peto 1972": (
        "Peto, R. and Peto, J.",
        "Journal of the Royal Statistical Society A 135, 185-207",
    ),
    "Piepho 2004": (
        "Piepho, H.-P.",
        "Journal of Computational and Graphical Statistics 13, 456-466",
    ),
    "Pitman 1937a": (
        "Pitman, E. J. G.",
        "Supplement to the Journal of the Royal Statistical Society 4, 119-130",
    ),
    "Pitman 1937b": (
        "Pitman, E. J. G.",
        "Supplement to the Journal of the Royal Statistical Society 4, 225-232",
    ),
    "Pitman 1938": ("Pitman, E. J. G.", "Biometrika 29, 322-335"),
    "Pratt 1959": ("Pratt, J. W.", f"{_JASA} 54, 655-667"),
    "Quade 1979": ("Quade, D.", f"{_JASA} 74, 680-683"),
    "Savage 1956": ("Savage, I. R.", f"{_ANNALS} 27, 590-615"),
    "Scholz and Stephens 1987": ("Scholz, F. W. and Stephens, M. A.", f"{_JASA} 82, 918-924"),
    "Schuirmann 1987": (
        "Schuirmann, D. J.",
        "Journal of Pharmacokinetics and Biopharmaceutics 15, 657-680",
    ),
    "Siegel and Tukey 1960": ("Siegel, S. and Tukey, J. W.", f"{_JASA} 55, 429-445"),
    "Smirnov 1939": (
        "Smirnov, N. V.",
        "Bulletin Mathématique de l'Université de Moscou 2(2), 3-14",
    ),
    "Spearman 1904": ("Spearman, C.", "American Journal of Psychology 15, 72-101"),
    "van der Waerden 1952": ("van der Waerden, B. L.", "Indagationes Mathematicae 14, 453-458"),
    "van Elteren 1960": (
        "van Elteren, P. H.",
        "Bulletin of the International Statistical Institute 37, 351-361",
    ),
    "Welch 1947": ("Welch, B. L.", "Biometrika 34, 28-35"),
    "Westfall and Young 1993": (
        "Westfall, P. H. and Young, S. S.",
        "Resampling-Based Multiple Testing. Wiley",
    ),
    "Wilcoxon 1945": ("Wilcoxon, F.", "Biometrics Bulletin 1, 80-83"),
}
REFERENCES = {
    key: f"{authors} ({key.split()[-1]}). {place}." for key, (authors, place) in _WORKS.items()
}


def of_statistic(design: str, name: str) -> list[str]:
    """Keys of `REFERENCES`; none where no one source stands for the test."""
    found = _OF_STATISTIC.get(f"{design} {name}") or _OF_STATISTIC.get(name)
    return found.split("; ") if found else []
