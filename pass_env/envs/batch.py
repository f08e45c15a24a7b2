"""What a compiled batch and a batch of groups both answer about their single environments."""

from typing import Any

from gymnasium.vector import VectorEnv


class Batch(VectorEnv):
    """A batch whose attributes for each environment follow from its `call`."""

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        raise NotImplementedError

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """Return for each environment the attribute `name` that it would have if it stood alone."""
        return self.call(name)

    @property  # type: ignore[misc]
    def np_random_seed(self) -> Any:
        """Each environment's seed, as in Gymnasium's own batches."""
        return self.get_attr("np_random_seed")

    @property  # type: ignore[misc]
    def np_random(self) -> Any:
        """Each environment's generator."""
        return self.get_attr("np_random")
