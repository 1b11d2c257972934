"""What a model is: an emission, a transition, and the immutable `Model` that joins them."""

from streamreg.models.categorical import Categorical
from streamreg.models.continuous import Continuous
from streamreg.models.model import Model
from streamreg.models.step import Step
from streamreg.models.transitions import Constant, Duration, Logit

__all__ = ["Categorical", "Constant", "Continuous", "Duration", "Logit", "Model", "Step"]
