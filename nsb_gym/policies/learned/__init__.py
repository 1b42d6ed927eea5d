"""The shipped policy: small trained weights that turn a state into an exact weighted matching."""

from nsb_gym.policies.base import Scheduler, Setting, require_default_model
from nsb_gym.policies.learned.weights import MODELS, shipped_weights


def learned(setting: Setting) -> Scheduler:
    require_default_model(setting, "learned")
    return MODELS[setting.objective].scheduler(setting, shipped_weights(setting.objective))
