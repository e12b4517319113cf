"""Every tuned constant of a site's tree and its probes, with its source or the test that chose it.

"Skill" marks those chosen on the sap-flow tests of `benchmarks/skill.py`, and "drought" those
chosen on `benchmarks/drought.py`. The priors' spreads are declared with their parameters.
"""

# From traits to a tree
SUPPLY = 2.4e-5  # kg s-1 to a m² of leaf, at the potential that half shuts its stomata. Drought
CLOSURE = 0.65  # that potential, over the one of turgor loss. Drought
CLOSURE_SPREAD = 0.15  # of the logarithm of that ratio
STORAGE_HEIGHT = 15.0  # m. In SAPFLUXNET's fits, the storage time goes with √(height/this)
STORE_CONDUCTANCE = 30.0  # over the roots', so that the store follows the xylem within minutes
LEAF_CONDUCTANCE = 4.0  # over the roots', which leaves a fifth of the resistance to the leaves
PREDAWN_LAG = 0.15  # MPa that leaves stay below the soil overnight (Donovan et al. 2001)
SHRINKAGE = 0.5  # mm MPa-1 for each m of diameter, as at Lötschental
WET_CROWN = 0.3  # mm of rain that stops transpiration. Skill
MOISTENING = 2.0  # h mm-1. Under daily weather, half a mm of rain an hour halves the air's deficit
SENSOR_HEIGHT = 1.3  # m: breast height
TYPICAL_LEAFINESS = 2000.0  # m² of leaf on one of sapwood, about which the flow's level is learnt

# Embolism
SPREADING = 0.25  # h-1: a day's hottest hours do most of what their potential would do in the end
CONDUIT_WATER = 200.0  # kg in a m³ of sapwood, about the share of its vessels' lumen
RECTIFICATION = 50.0  # MPa-1, so that no more flows back than 0.02 MPa would drive. Skill
RENEWAL = 0.005  # d-1 of growth, which makes good half of a loss in a temperate year or two
#: By `conifer`, from −0.5 to 0.5: broadleaves (Urli et al. 2013) and conifers (Hammond et al. 2019)
LETHAL_LOSSES = ((-0.5, 0.88), (0.5, 0.8))

# A tree with a stem. Skill, with --model stem and tree
ROOT_SHARE = 0.6  # of the resistance
SHOOT_SHARE = 0.2  # that of the leaves, and at most that of the stem
LEAF_STORE, ROOT_STORE = 0.1, 0.05  # capacitances, over the stem's
ROOT_LENGTH = 30.0  # m of root that resist as much along them as the whole tree does
EXTINCTION = 0.3  # of light in the crown, for each unit of leaf area index
STEM_VOLUME = 520.0  # litres at the default taper, for each m of height and m² at the stem's foot
WIDENING = 4.0  # the trunk's conductivity over that of the branches

# Corrections to published traits. Cutting long vessels makes a curve too flat and too near zero.
WHOLE_TREE = 0.6  # its leaves per sapwood, over those of a branch. Skill
SAFETY = 1.6  # the least P50 over turgor loss. Sound curves of 55 European species centre on 1.8
SURVIVED = 1.15  # the least P50 over the lowest potential read, as readings miss the worst days
LOWEST_P50 = -10.0  # MPa to which measured potentials may lower it
FLATTEST = 4.0  # the least Weibull's shape. Drought
ATTACHED = 0.6  # the leak of leaves on the tree, over that of cut ones. Drought

#: Traits go together. Each row is a hidden factor, with its correlation to the traits or parameters
#: that it moves. In those 55 species P50 and turgor loss correlate by 0.66. Wider stomata come with
#: more conductance, more sensitivity to dry air (Oren et al. 1999) and a larger root zone.
SYNDROMES = (
    {"p50": 0.9, "p63": 0.9, "closure": 0.75, "loss_slope": 0.6},
    {"max_conductance": 0.8, "vpd_sensitivity": 0.5, "half_light": 0.5, "available_water": 0.4}
    | dict.fromkeys(("root_conductance", "radial_conductance", "leaf_conductance"), 0.5),
)
#: The share that is the trees' own, of the scatter of published curves and leaks, which differ by
#: method; and of that of other sites' fits, which differ by probe and weather too. Drought
OWN_SPREAD = 0.5

# A forest that has lived in its climate
LEAVES_PER_WETNESS = 2.5  # leaf area index, over the ratio of rain to evaporation. Drought
BUDYKO = 2.6  # the exponent of Fu's form of that curve (Zhang et al. 2004)
DRY_YEAR = 0.8  # quantile of the yearly deficits that the root zone holds: one year in five
DRIEST_CLIMATE = 0.05  # ratio of rain to evaporation, below which no forest grows
TYPICAL_ROOTS = 0.75  # m: the least depth of roots, for a species whose root zone holds just that
ADAPTED_SPREAD = 0.3  # of the logarithm of the water in such a root zone

# Leaves: the share that stays through the winter, and its spread
HELD = 1e-4  # a spread that holds a parameter where it is
HABITS = {"evergreen": (1.0, HELD), "deciduous": (0.03, 0.02), "unknown": (0.8, 0.3)}
HABITS["fixed"] = HABITS["evergreen"]  # and no seasons at all
AUTUMN = 15.0  # T/2 + L, below which a record can show whether leaves fall. Skill
AUTUMN_SHARES = (0.05, 0.15)  # of a record below that, over which an unknown habit comes into doubt
#: A term that acts over months gets this share of its spread, in records of so many days. Skill
SLOW_DAYS, SLOW_SHARES = (75.0, 250.0), (0.25, 1.0)

# Soil
WET_SOIL = -0.07  # MPa where nothing is known, and at a probe's 90th percentile. Skill
PROBED = 0.5  # weight of a moisture probe beside the store that rain fills. Skill
GROUNDWATER = 0.03  # mm d-1 from which a fit starts: too little to keep a tree alive. Drought
ROOT_REACH = 2.6  # depth that roots draw from, over the least that they need. Drought
STORE_SPREAD = 0.5  # of the logarithm of the available water, beside that of the roots' depth
PROFILE_SPREAD = 0.3  # that of a soil whose depth was given
ROOT_FOLDS = 3.0  # by which roots thin out over their reach, which leaves 5% below it
LAYER_SHARES = (0.55, 0.3, 0.15)  # of the available water, from the bottom up
SHALLOWEST = 0.6  # m. A site's metadata often give the depth of a pit, below which roots go on
COLUMN_DEPTH, DEEPEST_COLUMN = 1.2, 2.5  # m under a whole tree: by default, and at most by metadata

# A stand
LEAF_AREA_SPREAD = 0.4  # of the logarithm of a leaf area index that comes from stems and sizes
#: Each species has its own of these in a fit, even without a sensor of its flow. Drought
BY_SPECIES = (
    *("root_conductance", "root_depth", "leaf_suction", "leaf_conductance", "ground_area"),
    *("stomata.closure.potential", "stomata.max_conductance", "stomata.max_assimilation"),
    *("stomata.critical_transpiration", "stomata.photosynthesis.carboxylation"),
)

# The share of a prior's variance that a species' trees on one plot have in common, and a soil
POOLED, POOLED_SOIL = 0.5, 0.8

# Learning across sites. Shifts and slopes are in units of a parameter's declared spread
SHIFT_SPREAD, SLOPE_SPREAD = 0.5, 0.15  # the priors of a typical tree's shift, and of each slope
WEIGHT_SPREAD = 0.3  # that of each weight of the correction
DECLARED_WEIGHT = 10.0  # locations that weigh as much as the declared spreads do
LEVEL_RIDGE, LEVEL_SPREAD = 1.0, 0.9  # locations that say a feature tells nothing of the level; sd

# Sensors
HUBER = 2.0  # standard deviations beyond which an error counts linearly
SPIN_UP = 12.0  # hours that a fit leaves out while the stores settle
CHAMBER_NOISE, FEW_POTENTIALS = 0.2, 30  # MPa, for so few readings as cannot tell their own noise
PROBE_DEPTH = 0.2  # m, for a stand's soil probe that states none
PROBE_SPREAD = 0.3  # of the logarithm of the gain of a probe that no fit has seen
PROBE_NOISE = 0.05  # of its readings, over the peak flow
DRIFT_SIZES = (0.3, 0.03)  # of a probe's gain, and of its zero over the peak flow. Skill
DRIFT_DAYS = (100.0, 30.0)  # in which each is forgotten e-fold. Skill
NOISE_HOURS = 15.0  # of readings that tell as much about the drift as one independent one. Skill
FILLED_HOURS = 24.0  # for which the errors of filled steps act as one
#: What a fit leaves unexplained, as parts of a Gaussian process: each one's size over that of the
#: residuals, and the days in which it fades e-fold. Skill
RESIDUALS = {"weather": (1.0, 60), "hours": (0.45, 0.1), "time of day": (0.35, 10)}
RESIDUALS |= {"gain": (0.6, 8), "quick gain": (0.4, 1), "zero": (0.3, 5)}
RESIDUAL_FLOOR, RESIDUAL_NOISE = 0.45, 0.35  # their size without flow, and the part that is white
#: Beyond so many days from any reading, only this share of that process is trusted. Skill
FAR_DAYS, LASTING_RESIDUALS = 5.0, 0.6
#: Relative errors of a tree's total where none is stated, and that of Granier's own calibration in
#: wood that it was not made for. Round figures after Peters et al. (2018) and Flo et al. (2019)
PROBE_ERRORS, UNCALIBRATED = {"baseline": 0.05, "calibration": 0.2, "sapwood": 0.15}, 0.4
TREE_SCATTER = 0.25  # of the flow for each m² of basal area, among a species' trees on a plot
SMALLEST_JUMP, JUMP_DAYS = 1.5, 8  # a new probe's ratio of gains, and the days that must show it

# Days
#: The model's own error on one day, where no fit has shown it: of 2√(1 − ψ/MPa), and of the root of
#: a flow over its mean. It weighs as much as so many readings. Drought
POTENTIAL_ERROR, FLOW_ERROR, ERROR_WEIGHT = 0.2, 0.12, 10
LASTING_ERROR = 0.5  # share of a day's error of flow that is left in a year's total
SHUT = 0.12  # share of the stomata's opening that is left when they count as shut, as in SurEau
MIDDAY = 13.0  # solar hour
