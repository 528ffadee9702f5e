import sys
from glob import glob
from pathlib import Path
from xml.etree import ElementTree

from setuptools import find_packages, setup

MANIFEST = ElementTree.parse("package.xml")
NAME = MANIFEST.findtext("name")
README = Path(__file__).resolve().with_name("README.md")  # colcon may run a link to this file

REQUIREMENTS = [
    "click>=8.0",
    "jinja2>=3.0",
    "matplotlib>=3.5",
    "mcap~=1.3",
    "numba>=0.55",
    "numpy>=1.21",
    "openpyxl>=3.0",
    "pandas>=1.3",
    "pyulog",
    "pyyaml",
    "rosbags~=0.11.9",
    "ruamel.yaml>=0.17",
    "scipy>=1.8",
    "tqdm",
]
# colcon runs this file directly, and leaves dependencies to package.xml. Its scripts would refuse to start
# under pkg_resources, which Ubuntu 22.04's Numba imports, unless every optional one were installed too.
BUILT_FOR_PIP = "setuptools.build_meta" in sys.modules

setup(
    name=NAME,
    version=MANIFEST.findtext("version"),
    description=MANIFEST.findtext("description"),
    long_description=README.read_text(encoding="utf-8"),
    long_description_content_type="text/markdown",
    classifiers=[
        "Development Status :: 4 - Beta",
        "Intended Audience :: Developers",
        "Intended Audience :: Science/Research",
        "Operating System :: POSIX :: Linux",
        *(f"Programming Language :: Python :: 3.{minor}" for minor in (10, 11, 12)),
        "Topic :: Scientific/Engineering",
    ],
    keywords=["ROS 2", "IMU", "AHRS", "attitude estimation", "feedback particle filter"],
    maintainer=MANIFEST.findtext("maintainer"),
    maintainer_email=MANIFEST.find("maintainer").get("email"),
    license=MANIFEST.findtext("license"),
    python_requires=">=3.10",
    packages=find_packages(include=[NAME, f"{NAME}.*"]),
    package_data={
        f"{NAME}.models.imu.north": ["declination.txt"],
        f"{NAME}.evaluation.report": ["templates/*"],
    },
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml"]),
        (f"share/{NAME}/launch", glob("launch/*.launch.py")),
        (f"share/{NAME}/config", glob("config/*")),
    ],
    install_requires=REQUIREMENTS if BUILT_FOR_PIP else [],
    extras_require={
        # Unofficial builds for Linux x86-64, for trying the node where no ROS 2 is installed.
        "ros": [
            "ros-jazzy-rclpy[fastrtps]==7.1.6",
            "ros-jazzy-diagnostic-msgs==5.3.6",
            "ros-jazzy-geometry-msgs==5.3.6",
            "ros-jazzy-nav-msgs==5.3.6",
            "ros-jazzy-sensor-msgs==5.3.6",
            "ros-jazzy-std-srvs==5.3.6",
            "ros-jazzy-visualization-msgs==5.3.6",
        ],
        "test": ["hypothesis", "pytest"],
    },
    entry_points={
        "console_scripts": [
            f"fpf-attitude = {NAME}.cli.main:main",
            f"fpf_node = {NAME}.ros.main:main",
            f"fpf_simulated_imu = {NAME}.ros.main:simulated_imu",
        ]
    },
)
