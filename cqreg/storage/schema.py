"""Format version 3. The keywords are the saved names, which docs/file-format.md explains.

They never change. To rename a class or an attribute, change the other side of its line.
"""

from cqreg.censoring.base import Coefficients
from cqreg.core.estimates import Curves, Diagnostics, Estimate, Path
from cqreg.core.first_stage import FirstStage
from cqreg.core.remarks import Caution
from cqreg.core.sample import Covariates
from cqreg.core.scales import Scale
from cqreg.core.survival import SurvivalTable
from cqreg.curves.lattice import Lattice
from cqreg.curves.local import LocalProblem
from cqreg.curves.selectors.base import Selection
from cqreg.curves.windows import LocalBlock
from cqreg.fitting.records import BlockFit, CensoringFit, LevelFit, QuantileFunction
from cqreg.fitting.settings import Covariance, ReplicateWeights
from cqreg.formula.syntax.expressions import Expression
from cqreg.formula.syntax.parsing import Response
from cqreg.formula.syntax.scope import Scope
from cqreg.formula.terms.design import Block, Control, Design, Product, Term
from cqreg.formula.terms.factors import Factor
from cqreg.formula.terms.variables import Variable
from cqreg.inference.instrument_strength import Strength
from cqreg.methods.base import Options
from cqreg.solver.losses import Costs, Limits, Loss
from cqreg.storage import censoring_models, labels
from cqreg.storage.records import Description, DistributionFit, LevelPenalty, Penalty
from cqreg.storage.restoring import restored
from cqreg.storage.shapes import Shape, keyed, many, record

_EXPRESSION = record(Expression, code="code", columns="columns", allows_missing="allows_missing")
_RESPONSE = record(
    Response,
    label="label",
    censoring="kind",
    value=("value", _EXPRESSION),
    event=("event", _EXPRESSION),
    lower=("lower", _EXPRESSION),
    upper=("upper", _EXPRESSION),
    logarithm="logarithm",
    entry=("entry", _EXPRESSION),
    end=("end", _EXPRESSION),
    start="start",
    cause=("cause", many()),
    censored=("censored", many()),
)
_MEMORIES = Shape(
    lambda memories: [{"call": place, **memory} for place, memory in memories.items()],
    lambda plain: {
        saved["call"]: {key: value for key, value in saved.items() if key != "call"}
        for saved in plain
    },
)
_FACTOR = record(
    Factor,
    expression=("expression", _EXPRESSION),
    transforms=("memories", _MEMORIES),
    levels=("levels", many()),
    row_wise="row_wise",
)
_PRODUCT = record(Product, factors=("factors", many()), contrasts="contrasts")
_TERM = record(
    Term, name="name", columns=("columns", many()), products=("products", many(_PRODUCT))
)
_SMOOTH = record(
    Block,
    variables=("variables", many()),
    kernel="kernel",
    bandwidth=("bandwidth", many()),
    points="points",
    scale="scale",
    terms=("terms", many(_TERM)),
)
_NAMES = record(
    Scope, constants="constants", imports="imports", needed=("objects", Shape(list, dict.fromkeys))
)
_CONTROL = record(
    Control,
    name="name",
    endogenous="endogenous",
    terms=("terms", many(_TERM)),
    coefficients="coefficients",
)
_STRENGTH = record(
    Strength,
    name="name",
    instruments="instruments",
    f_statistic="f_statistic",
    partial_r2="partial_r2",
)
_DESIGN = record(
    Design,
    factors=("factors", keyed(_FACTOR)),
    terms=("terms", many(_TERM)),
    smooths=("blocks", many(_SMOOTH)),
    names=("scope", _NAMES),
    array_columns=("array_columns", many()),
    controls=("controls", many(_CONTROL)),
)
_MODEL = record(
    Description,
    family="model",
    formula="formula",
    response=("response", _RESPONSE),
    design=("design", _DESIGN),
    method="method",
    rows="nobs",
    events="events",
    missing="missing",
    notes=("notes", many()),
    warnings=("warnings", many()),
    reach="largest_level",
    cov_type="cov_type",
    cov_label="cov_label",
    replicates="n_boot",
    short_cuts=("short_cuts", many()),
    way="way",
    df="df",
    cluster_count="clusters",
    second_cluster_count="second_clusters",
    constant="constant",
    limits="limits",
    studentised="studentised",
    competing="competing",
    counts="counts",
    last_time="last_time",
    weights="weights",
    first_stages=("first_stages", many(_STRENGTH)),
)
_VARIABLE = record(Variable, values="values", levels=("levels", many()), categorical="categorical")
_SCALE = record(Scale, pole="pole", centre="centre", low="low", high="high")
_PILOT = record(dict, scales=("scales", many(_SCALE)), default="is_default", knots="knots")
_COVARIATES = record(
    Covariates,
    columns="numeric",
    names=("names", many()),
    strata="strata",
    strata_names=("strata_names", many()),
    strata_levels=("strata_levels", many(many())),
)
_FIRST_STAGE = record(
    FirstStage,
    name="name",
    target="target",
    regressors="regressors",
    exogenous="exogenous",
    column="column",
)
_DATA = record(
    dict,
    index=("index", Shape(labels.to_data, labels.from_data)),
    response="response",
    event="sample.event",
    weights="sample.weights",
    limits="sample.limits",
    factors="values",
    numbers="sample.numbers",
    in_use="used",
    entry="sample.entry",
    lower="sample.lower",
    competing="sample.competing",
    variables=("variables", keyed(_VARIABLE)),
    pilots=("sample.smooths", many(_PILOT)),
    covariates=("sample.covariates", _COVARIATES),
    first_stages=("sample.first_stages", many(_FIRST_STAGE)),
)

_REPLICATE_WEIGHTS = record(ReplicateWeights, multipliers="multipliers", scale="scale")
_COVARIANCE = record(
    Covariance,
    cov_type="cov_type",
    replicates="n_boot",
    seed="seed",
    clusters="clusters",
    strata="strata",
    sampled="sampled",
    unsampled_shares="unsampled_shares",
    second_clusters="second_clusters",
    block_length="block_length",
    density_bandwidth="density_bandwidth",
    short_cuts="short_cuts",
    replicate_weights=("replicate_weights", _REPLICATE_WEIGHTS),
)
_CENSORING_MODEL = Shape(censoring_models.to_data, censoring_models.from_data)
_SETTINGS = record(
    dict,
    options=("options", record(Options, grid="grid", search="search", smoothing="smoothing")),
    censoring=("censoring", _CENSORING_MODEL),
    shown_censoring=("shown_censoring", _CENSORING_MODEL),
    pilot="smoothing.pilot",
    solver="solver",
    covariance=("covariance", _COVARIANCE),
)

_CURVES = record(Curves, value="value", debiased="debiased", slope="slope", tested="tested")
_ESTIMATE = record(
    Estimate,
    coefficients="params",
    debiased="debiased_params",
    overrun="unbounded_direction",
    curves=("curves", many(_CURVES)),
    level_shifts="level_shifts",
    sandwich="sandwich",
)
_BANDWIDTH = record(
    Selection,
    value="value",
    chosen_by="selector",
    candidates="candidates",
    criterion="criterion",
    censoring_candidates="censoring_candidates",
    joint_criterion="joint_criterion",
    censoring_value="censoring_value",
)
_SURVIVAL = record(
    SurvivalTable.of,
    times="times",
    log_survival="log_survival",
    starts="starts",
    curve="curve",
    power="power",
    warp="warp",
    tolerance="tolerance",
)
_WINDOWS = record(
    LocalBlock,
    x="x",
    multipliers="by",
    floating="floating",
    counted="counted",
    kernel="kernel",
    grouped="grouped",
)
_COSTS = record(
    Costs, response="response", above="above", below="below", pull="linear_term", points="points"
)
_LOSS = record(
    Loss,
    costs=("costs", _COSTS),
    follow_up=("follow_up", _SURVIVAL),
    restraint="restraint",
    limits=("limits", record(Limits, lower="lower", upper="upper", tolerance="tolerance")),
)
_LOCAL = record(
    LocalProblem,
    windows=("block", _WINDOWS),
    loss=("loss", _LOSS),
    weights="weights",
    offset="offset",
    start="start",
    solver="solver",
)
_GRID = record(Lattice, low="low", high="high", steps="steps", nodes="kept")
_FITTED_SMOOTH = record(
    BlockFit,
    grid=("lattice", _GRID),
    bandwidth=("selection", _BANDWIDTH),
    mixing="mixing",
    identified="identified",
    test_points="test_points",
    carriers="carriers",
    means="mean_parts",
    local=("problem", _LOCAL),
    centring="shift",
    widening="small_sample_correction",
    df="df",
    scales=("scales", many(_SCALE)),
    ranges="ranges",
    drawn="drawn",
    density="density",
    intervals="intervals",
    group_rows="group_rows",
)
_COEFFICIENTS = record(Coefficients, names=("names", many()), values="params", errors="errors")
_CENSORING = record(
    CensoringFit,
    label="label",
    of_events="of_events",
    coefficients=("coefficients", _COEFFICIENTS),
    curves=("table", _SURVIVAL),
)
_PATH = record(Path, levels="levels", coefficients="params")
_DIAGNOSTICS = record(
    Diagnostics,
    path=("path", _PATH),
    smoothing="smoothing",
    selection="selection",
)
_FIT = record(
    LevelFit,
    levels=("levels", many()),
    estimate=("estimate", _ESTIMATE),
    undetermined="null_basis",
    mean_row="mean_row",
    draws=("draws", _ESTIMATE),
    unrestricted=("unrestricted", _ESTIMATE),
    smooths=("blocks", many(_FITTED_SMOOTH)),
    censoring="censoring",
    censoring_model=("censoring_fit", _CENSORING),
    objective="objective",
    extrapolated="extrapolated",
    failed="failed",
    notes=("notes", many()),
    diagnostics=("diagnostics", _DIAGNOSTICS),
    curves_only="curves_only",
    on_mass_point="on_mass_point",
    way="way",
    rows="rows",
    warnings=("cautions", many(record(Caution, text="text", terms=("terms", many())))),
)
_DISTRIBUTION = record(
    DistributionFit,
    kernel="kernel",
    bandwidth=("selection", _BANDWIDTH),
    smoothed=("smoothed", many()),
    ranges="ranges",
    matched=("matched", many()),
    strata="strata",
)
_QUANTILE_FUNCTION = record(
    QuantileFunction,
    levels="levels",
    estimates=("estimates", _ESTIMATE),
    starts=("starts", many()),
    undetermined=("null_bases", many()),
    span="span",
    grids=("lattices", many(_GRID)),
)
_LEVEL_PENALTY = record(
    LevelPenalty, alpha="alpha", pivotal="pivotal", factors="factors", grid="grid", losses="losses"
)
_PENALTY = record(
    Penalty,
    chosen_by="chosen_by",
    adaptive="is_adaptive",
    free="is_free",
    splines="is_spline",
    kept=("kept", many()),
    levels=("levels", many(_LEVEL_PENALTY)),
    by_level="is_by_level",
)
RESULT: Shape = record(
    restored,
    kind="kind",
    model=("description", _MODEL),
    data=("rows", _DATA),
    settings=("settings", _SETTINGS),
    fits=("fits", many(_FIT)),
    distribution=("distribution", _DISTRIBUTION),
    penalty=("penalty", _PENALTY),
    path=("path", _PATH),
    quantile_function=("quantile_function", _QUANTILE_FUNCTION),
    imputations=(
        "imputations",
        many(Shape(lambda value: RESULT.write(value), lambda plain: RESULT.read(plain))),
    ),
)
