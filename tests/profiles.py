"""How many examples Hypothesis tries under the profile that conftest.py loads."""

from hypothesis import settings

USUAL_EXAMPLES = 40


def examples(count, **more):
    """Settings that try `count` examples under the default profile, and proportionally more under a larger one."""
    return settings(max_examples=max(count * settings.default.max_examples // USUAL_EXAMPLES, 1), **more)
