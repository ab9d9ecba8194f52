from .benchmarking.run import benchmark as benchmark, split as split
from .chain_statistics import (
    effective_sample_size as effective_sample_size,
    r_hat as r_hat,
)
from .classes.fitting.find import find_classes as find_classes
from .classes.loading import load_classes as load_classes
from .classes.plotting.folder import write_classes as write_classes
from .classes.plotting.map import plot_classes as plot_classes
from .classes.result import Classes as Classes
from .data.discretize import (
    as_implicit as as_implicit,
    bin_ratings as bin_ratings,
    binarize as binarize,
    round_up as round_up,
)
from .data.masks import mask as mask
from .data.ratings import Ratings as Ratings
from .data.subset import dense_subset as dense_subset, k_core as k_core
from .errors import (
    ConvergenceWarning as ConvergenceWarning,
    DataError as DataError,
    DataWarning as DataWarning,
    DownloadError as DownloadError,
    InputError as InputError,
    ModelFileError as ModelFileError,
)
from .evaluation.comparison import compare as compare
from .evaluation.metrics import evaluate as evaluate
from .evaluation.ranking import evaluate_ranking as evaluate_ranking
from .inference.associations import associations as associations
from .inference.diagnostics import diagnose as diagnose
from .inference.distribution import JointDistribution as JointDistribution
from .inference.pooling import pool as pool
from .integrations.sklearn import DPMCPMImputer as DPMCPMImputer
from .io.datasets import load_dataset as load_dataset
from .io.reading.ratings_file import read_ratings as read_ratings
from .io.writing import write_ratings as write_ratings
from .models.baselines import EASE as EASE, ItemMode as ItemMode, Popular as Popular
from .models.blend.model import Blend as Blend
from .models.class_models.posterior import Posterior as Posterior
from .models.dpmcpm.model import DPMCPM as DPMCPM, DPMPM as DPMPM
from .models.mice.model import MICE as MICE
from .models.ordinal_dpm.model import OrdinalDPM as OrdinalDPM
from .models.ordinal_mf.model import OrdinalMF as OrdinalMF
from .models.registry import load_model as load_model, make_model as make_model
from .models.third_party.surprise import SurpriseModel as SurpriseModel
from .not_fitted import NotFittedError as NotFittedError
from .plots.fitted import (
    plot_associations as plot_associations,
    plot_profiles as plot_profiles,
    plot_traces as plot_traces,
)
from .plots.heatmap import plot_heatmap as plot_heatmap
from .running.folder import load_results as load_results

__version__: str
