"""What scripts that were written for ``UMa`` expect of a model, beside ``set_topology``."""

from abc import abstractmethod
from typing import Any

from sionna_uav.backend import ChannelModel
from sionna_uav.core import checks


class LikeUMa(ChannelModel):
    """The base of models that have a topology."""

    @property
    def return_rays(self) -> bool:
        """Always False. Sionna's switch is refused, since our rays have a method of their own."""
        return False

    @return_rays.setter
    def return_rays(self, value: bool) -> None:
        if value:
            raise AttributeError(
                "a call returns no rays here: model.rays(batch_size, seed=7) lists those behind "
                "model.draw(..., seed=7). In a MixedNetwork, only its aerial model has these"
            )

    @abstractmethod
    def reset_topology(self) -> None:
        """Forgets the topology, so that the next one keeps nothing of it."""

    def allocate_topology_tensors(self, batch_size: int, num_bs: int, num_ut: int) -> None:
        """For Sionna 2's scripts. Nothing needs allocating, so it is ``reset_topology``."""
        self.reset_topology()


def call_arguments(
    batch_size: Any, steps: Any, rate: Any, num_time_samples: Any, *, whole_rate: bool
) -> tuple[Any, Any, Any]:
    """The batch size, number of samples and sampling frequency, from any of a call's forms.

    Two whole numbers may be ``UMa``'s form, or lack the frequency. ``whole_rate`` takes the first.
    """
    if (steps is None) == (num_time_samples is None):
        raise TypeError("give num_time_steps, or else UMa's num_time_samples by name")
    if rate is not None:
        return batch_size, steps if num_time_samples is None else num_time_samples, rate
    if batch_size is None or steps is None or not (whole_rate or checks.kind(steps) == "f"):
        raise TypeError("sampling_frequency is missing: pass it third, or second as a float")
    return None, batch_size, steps
