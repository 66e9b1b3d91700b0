"""Seeing through Ocean's composites to the chip beneath them."""

from typing import Any, NamedTuple

from dwave import system

# These only embed and vote. Doing both here keeps the chains and the raw answers known.
_ONLY_EMBED = (
    system.AutoEmbeddingComposite,
    system.EmbeddingComposite,
    system.FixedEmbeddingComposite,
    system.LazyFixedEmbeddingComposite,
)


class Stack(NamedTuple):
    """The parts of a sampler that may be wrapped in composites."""

    entry: Any  # what gets the jobs
    embedder: Any  # the embedding composite, or None
    chip: Any  # the structured sampler that a model must fit, or None
    core: Any  # the innermost sampler
    embeds_itself: bool  # whether `entry` takes the model without its chains


def take_apart(sampler: Any) -> Stack:
    """Return the parts of a sampler."""
    layers = [sampler]
    while len(getattr(layers[-1], "children", ())) == 1:
        layers.append(layers[-1].children[0])
    if _is_structured(sampler):
        return Stack(sampler, None, sampler, layers[-1], False)
    for depth, embedder in enumerate(layers):
        chip = next(filter(_is_structured, layers[depth + 1 :]), None)
        if isinstance(embedder, system.EmbeddingComposite) and chip is not None:
            skips = type(sampler) in _ONLY_EMBED and not sampler.scale_aware
            entry = sampler.child if skips else sampler
            return Stack(entry, embedder, chip, layers[-1], not skips)
    return Stack(sampler, None, None, layers[-1], False)


def _is_structured(sampler: Any) -> bool:
    has_graph = hasattr(sampler, "nodelist") and hasattr(sampler, "edgelist")
    return has_graph and not isinstance(sampler, system.EmbeddingComposite)
