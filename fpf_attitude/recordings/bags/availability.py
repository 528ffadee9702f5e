"""Whether the bag readers can be imported."""

from fpf_attitude.errors import missing_package


def require_rosbags(purpose: str) -> None:
    try:
        import fpf_attitude.recordings.bags.bag  # noqa: F401
    except ImportError as error:  # also that of an older rosbags, which lacks what the readers use
        raise missing_package((error.name or "rosbags").partition(".")[0], purpose) from None
