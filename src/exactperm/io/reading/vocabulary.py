"""Words that give away what a row or a column is. All are in folded form."""

import re

from exactperm.io.reading.spelling import folded


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_APOSTROPHES = str.maketrans("", "", "'’")
IDENTIFIERS = _words(
    "id no nr num index idx row rowid rownames obs observation case subject subj patient "
    "participant person animal sample pair block judge rater rep replicate unnamed"
)
SAMPLE_NAMES = _words("case patient sample no")
COUNTERPARTS = _words("control controls healthy normal reference blank standard yes")
GROUPINGS = _words(
    "group grp arm condition sex gender class category cohort code trt dose genotype gruppe groupe"
)
COUNTERS = _words("n day week month year time trial run visit item")
SUMMARIES = _words(
    "total totals subtotal sum mean means average averages avg median stdev stddev deviation "
    "variance summe gesamt mittelwert durchschnitt somme moyenne suma promedio totale totaal "
    "gemiddelde overall σ итого среднее 合计 总计 合計 平均 平均值 합계 평균"
)
# Alone, each of these is as likely to be a name, a state or a flag.
DOUBTFUL_SUMMARIES = _words("n sd se sem std min max count var cv iqr range all media média")
SUMMARY_COMPANIONS = _words("grand group column standard dev error of value")
UNITS = _words(
    "unit units g kg mg ug μg ng lb lbs oz m km cm mm um μm nm in ft l dl ml ul μl s ms sec min h "
    "hr hours d days weeks months years mol mmol μmol mmhg pa kpa bpm hz j kj cal kcal ton c f k "
    "iu u ppm usd eur gbp percent"
)
EVENTS = _words(
    "1 true t yes y event dead died death deceased failed failure relapse relapsed observed "
    "uncensored ja wahr oui vrai sí si sim verdadero"
)
NON_EVENTS = _words(
    "0 false f no n censored censor alive living survived nein falsch non faux não nee falso"
) | {"no event"}
# In a column with such a name, 1 or yes may well mean that there was no event.
OPPOSITES_OF_EVENTS = _words("censored censor censoring cens cnsr alive living survived survivor")
# Lowest first, with a slash between words that are not known to differ.
_SCALES = [
    {word: rank for rank, step in enumerate(scale.split(",")) for word in step.split("/")}
    for scale in (
        "strongly disagree/disagree strongly/completely disagree/totally disagree,disagree,"
        "somewhat disagree/slightly disagree/disagree somewhat/tend to disagree,"
        "neutral/undecided/neither/neither agree nor disagree/neither agree or disagree/"
        "neither disagree nor agree,"
        "somewhat agree/slightly agree/agree somewhat/tend to agree,agree,"
        "strongly agree/agree strongly/completely agree/totally agree",
        "never,almost never/hardly ever/very rarely,rarely/seldom,sometimes/occasionally,"
        "about half the time,often/frequently/fairly often,"
        "very often/very frequently/usually/most of the time,almost always,always/all the time",
        "extremely dissatisfied,very dissatisfied,dissatisfied,somewhat dissatisfied,"
        "neutral/neither/neither satisfied nor dissatisfied,"
        "somewhat satisfied,satisfied,very satisfied,extremely satisfied",
    )
]
NON_ANSWERS = _words("n/a na refused missing unknown skipped") | {
    "dont know", "do not know", "not applicable", "no answer", "no response", "no opinion",
    "prefer not to say", "prefer not to answer",
}  # fmt: skip
COUNTS = _words("count counts freq frequency frequencies n num number tally")
DOUBTFUL_COUNTS = _words("weight weights wt w total cases patients subjects people respondents")
PERIODS = _words("second minute hour day week month year fold")
TOTALS = _words(
    "total totals sum all overall summe gesamt somme suma totale totaal σ итого 合计 总计 合計"
)
MONTHS = _words("jan feb mar apr may jun jul aug sep sept oct nov dec mai okt dez mrz")
REPLICATES = _words(
    "rep replicate repeat r y n run trial exp experiment sample s obs value subject animal mouse "
    "rat well plate"
)


def answer_key(text: str) -> str:
    """What two spellings of one answer have in common."""
    return re.sub(r"(?<=[^\W\d])[_-](?=[^\W\d])", " ", folded(text)).translate(_APOSTROPHES)


def is_answer(key: str) -> bool:
    return any(key in scale for scale in _SCALES)


def scale_ranks(keys: list[str]) -> list[int] | None:
    """Each answer's rank, if a well-known scale has them all and tells them apart."""
    for scale in _SCALES:
        ranks = [scale[key] for key in keys if key in scale]
        if len(set(ranks)) == len(keys):
            return ranks
    return None


def names_counts(name: str) -> bool:
    """As "count", "Freq" and "No. of patients" do; "cell count" and "weight" do not."""
    parts = words(name)
    if parts[:2] in (["number", "of"], ["no", "of"]) or parts[:1] == ["n"]:
        return not re.search(r"\d", name)
    return len(parts) == 1 and parts[0] in COUNTS and not re.search(r"\d", name)


def words(text: str) -> list[str]:
    """The words of a name, whether spaces, signs or capitals part them."""
    return re.findall(r"[^\W\d_]+", folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)))


def names_an_identifier(name: str) -> bool:
    """As "id", "Patient no." and "Unnamed: 0" do; "Sample 1" and "no drug" do not."""
    if name in ("", "#", "...1") or name.startswith("Unnamed: "):
        return True
    parts = words(name)
    if not parts or re.search(r"\d", name):
        return False
    return parts[-1] == "id" or (parts[0] in IDENTIFIERS and {*parts} <= IDENTIFIERS | {"number"})
