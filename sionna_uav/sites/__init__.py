"""The rays of many links at a site: traced, measured or shipped."""

from sionna_uav.sites.catalogue import shipped

__all__ = ["shipped"]
