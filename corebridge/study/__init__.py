"""A study file, read and validated."""

from corebridge.study.loading import Outline, Study, load_outline, load_study
from corebridge.study.model import Model
from corebridge.study.steps import Step

__all__ = ["Model", "Outline", "Step", "Study", "load_outline", "load_study"]
