"""All that depends on a scan's path through k-space: its preparation, proxy and encoding."""

from emore.data.scan import Scan
from emore.preprocess.trajectory import Trajectory
from emore.trajectories.cartesian.trajectory import Cartesian
from emore.trajectories.radial.trajectory import Radial


def trajectory_of(scan: Scan) -> Trajectory:
    """The scan's own trajectory, which the survey and the preparation start from."""
    return Radial(scan) if scan.is_radial else Cartesian(scan)
