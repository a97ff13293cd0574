"""What follows from the values of a visit's stages: challenges, time courses and classes."""

from pft_core.clinical.challenge import Challenge, challenge
from pft_core.clinical.classes import ers_pattern, ers_severity, gold_grade
from pft_core.clinical.course import TimeCourse, time_course
from pft_core.clinical.options import ChallengeOptions, ClassOptions
from pft_core.clinical.protocol import Protocol, Stage, protocol_of

__all__ = [
    "Challenge",
    "ChallengeOptions",
    "ClassOptions",
    "Protocol",
    "Stage",
    "TimeCourse",
    "challenge",
    "ers_pattern",
    "ers_severity",
    "gold_grade",
    "protocol_of",
    "time_course",
]
