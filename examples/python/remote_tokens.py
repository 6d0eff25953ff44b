"""A token memory on a nearlist server, as a decoder uses it."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import torch
from nearlist.v1 import token_memory_pb2 as pb
from nearlist.v1.token_memory_pb2_grpc import TokenMemoryServiceStub

from translator import Floats, Forced, Mixer
from wire import connect, vectors

MESSAGE_VALUES = 3_500_000


class RemoteTokens:
    def __init__(self, address: str, name: str, dimension: int) -> None:
        self.name, self._stub = name, TokenMemoryServiceStub(connect(address))
        request = pb.CreateTokenMemoryRequest(name=name, dimension=dimension, if_not_exists=True)
        self._stub.CreateTokenMemory(request)

    def add(self, batch: Forced) -> None:
        """Each entry is tagged with its package, by which it can be removed or chosen later."""
        runs = [
            pb.TaggedRun(length=length, tags=[pair.package])
            for pair, length in zip(batch.pairs, batch.lengths, strict=True)
        ]
        # Keys that float16 holds exactly take half the disk.
        keys = vectors(batch.states.astype(np.float16))
        self._stub.AddTokens(
            pb.AddTokensRequest(memory=self.name, keys=keys, tokens=batch.tokens, runs=runs)
        )

    def optimize(self) -> None:
        self._stub.OptimizeTokens(pb.OptimizeTokensRequest(memory=self.name))

    def train_adapter(self, steps: int | None = None) -> Any:
        return self._stub.TrainAdapter(pb.TrainAdapterRequest(memory=self.name, steps=steps))

    def tune(self, held_out: Iterable[Forced], **lookup: Any) -> Any:
        """Stores the best k, temperature and lambda as the memory's defaults, and gives them."""
        parts = [
            (
                one.states,
                one.tokens,
                one.log_probabilities[np.arange(len(one.tokens)), one.tokens].numpy(),
            )
            for one in held_out
        ]
        states, tokens, right = (np.concatenate(column) for column in zip(*parts, strict=True))
        kept = slice(None, None, 1 + states.size // MESSAGE_VALUES)
        request = pb.TuneTokensRequest(
            memory=self.name,
            queries=vectors(states[kept]),
            tokens=tokens[kept],
            model_probabilities=vectors(right[kept]),
            log=True,
            lookup=pb.TokenLookup(**lookup),
        )
        return self._stub.TuneTokens(request)

    def mixer(self, mixing: Any = None, **lookup: Any) -> Mixer:
        """One call answers every beam with a few tokens, and the vocabulary stays on this side."""

        def mix(states: Floats, log_probabilities: Any) -> Any:
            request = pb.DistributionRequest(
                memory=self.name,
                queries=vectors(states),
                mixing=mixing,
                lookup=pb.TokenLookup(**lookup),
            )
            found = self._stub.Distribution(request)
            beams = torch.arange(len(states)).repeat_interleave(torch.tensor(found.counts))
            tokens, lambdas = (
                torch.tensor(found.tokens, dtype=torch.long),
                torch.tensor(found.lambdas),
            )
            mixed = log_probabilities + torch.log1p(-lambdas)[:, None]
            retrieved = (lambdas[beams] * torch.tensor(found.probabilities)).log()
            mixed[beams, tokens] = torch.logaddexp(mixed[beams, tokens], retrieved)
            return mixed

        return mix
