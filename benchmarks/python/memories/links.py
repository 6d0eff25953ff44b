"""WordNet as a knowledge graph, four models of it, and their ranks in float64."""

import json
import math
from collections import Counter, defaultdict
from functools import cache
from typing import Any

import faiss
import numpy as np
import torch
from torch import Tensor

from debian import unpack
from vector_files import read_matrix, write_matrix
from wire import CACHE

FOLDER = CACHE / "links"
# WordNet's pointer symbols for the 11 relations of WN18RR, none of which is the inverse of another.
POINTERS = ["@", "@i", "%m", "%p", "+", "^", "$", "&", ";c", ";r", ";u"]
LEAST_LINKS = 4
TEST_TRIPLES = 1000
EPOCHS, BATCH, NEGATIVES = 20, 512, 256

Message = dict[str, Any]
Triple = tuple[int, int, int]


def _named_triples() -> list[tuple[str, int, str]]:
    root = unpack("wordnet-base", CACHE / "downloads")
    triples = set()
    for part, letter in {"noun": "n", "verb": "v", "adj": "a", "adv": "r"}.items():
        for line in next(root.rglob(f"data.{part}")).read_text("latin-1").splitlines():
            if line.startswith(" "):
                continue
            fields = line.split()
            count_at = 4 + 2 * int(fields[3], 16)
            for at in range(count_at + 1, count_at + 1 + 4 * int(fields[count_at]), 4):
                symbol, offset, kind = fields[at : at + 3]
                head, tail = letter + fields[0], kind.replace("s", "a") + offset
                if symbol in POINTERS and head != tail:
                    triples.add((head, POINTERS.index(symbol), tail))
    return sorted(triples)


def _split() -> tuple[int, list[Triple], list[Triple]]:
    """The number of entities, and triples to train and test on. Each entity is trained."""
    named = _named_triples()
    links = Counter(name for head, _, tail in named for name in (head, tail))
    named = [own for own in named if min(links[own[0]], links[own[2]]) >= LEAST_LINKS]
    names = sorted({name for head, _, tail in named for name in (head, tail)})
    numbers = {name: at for at, name in enumerate(names)}
    triples = [(numbers[head], relation, numbers[tail]) for head, relation, tail in named]
    left = Counter(entity for head, _, tail in triples for entity in (head, tail))
    training: list[Triple] = []
    test: list[Triple] = []
    for at in np.random.default_rng(0).permutation(len(triples)):
        head, _, tail = triples[at]
        is_tested = len(test) < TEST_TRIPLES and min(left[head], left[tail]) > 1
        (test if is_tested else training).append(triples[at])
        if is_tested:
            left.subtract((head, tail))
    return len(names), training, test


def _queries(model: str, entities: Tensor, relations: Tensor, finds_head: bool) -> Tensor:
    sign = -1 if finds_head else 1
    if model == "TransE":
        return entities + sign * relations
    if model == "DistMult":
        return entities * relations
    a, b = entities.chunk(2, 1)
    c, d = (relations.cos(), relations.sin()) if model == "RotatE" else relations.chunk(2, 1)
    return torch.cat([a * c - sign * b * d, b * c + sign * a * d], 1)


def _is_distance(model: str) -> bool:
    return model in ("TransE", "RotatE")


def _scores(model: str, queries: Tensor, rows: Tensor) -> Tensor:
    return -torch.cdist(queries, rows) if _is_distance(model) else queries @ rows.T


def _train(model: str, count: int, dimension: int, triples: Tensor) -> tuple[Tensor, Tensor]:
    """Cross-entropy at both ends against shared random entities, by row-wise Adagrad."""
    torch.manual_seed(0)
    entities, squares = 0.01 * torch.randn(count, dimension), torch.full((count,), 1e-12)
    relations = torch.randn(len(POINTERS), dimension // 2 if model == "RotatE" else dimension)
    relations *= {"TransE": 0.01, "RotatE": math.pi}.get(model, 1)
    optimizer = torch.optim.Adagrad([relations.requires_grad_()], lr=0.1)
    for _ in range(EPOCHS):
        for batch in triples[torch.randperm(len(triples))].split(BATCH):
            ids = torch.cat([batch[:, 0], batch[:, 2], torch.randint(count, (NEGATIVES,))])
            rows, links = entities[ids].requires_grad_(), relations.index_select(0, batch[:, 1])
            heads, tails, others = rows.split([len(batch), len(batch), NEGATIVES])
            queries = torch.cat(
                [_queries(model, heads, links, False), _queries(model, tails, links, True)]
            )
            answers = torch.cat([tails, heads])
            if _is_distance(model):
                right, penalty = -(queries - answers).norm(dim=1), torch.tensor(0)
            else:
                right, penalty = (
                    (queries * answers).sum(1),
                    0.05 * (queries.square() + answers.square()).sum(),
                )
            logits = torch.cat([right[:, None], _scores(model, queries, others)], 1)
            (slopes, relations.grad) = torch.autograd.grad(
                penalty - logits.log_softmax(1)[:, 0].sum(), [rows, relations]
            )
            optimizer.step()
            squares.index_add_(0, ids, slopes.square().mean(1))
            entities.index_add_(0, ids, slopes * (-0.2 * squares[ids].rsqrt())[:, None])
    return entities, relations.detach()


def prepare(request: Message) -> Message:
    """Each query is an entity, a relation, the answer, and the other true answers."""
    FOLDER.mkdir(parents=True, exist_ok=True)
    missing = [model for model in request["models"] if not (FOLDER / f"{model}.fbin").exists()]
    if not missing:
        return {}
    count, training, test = _split()
    heads, tails = defaultdict(set), defaultdict(set)
    for head, relation, tail in training + test:
        heads[tail, relation].add(head)
        tails[head, relation].add(tail)
    queries = {
        "tail": [(h, r, t, sorted(tails[h, r] - {t})) for h, r, t in test],
        "head": [(t, r, h, sorted(heads[t, r] - {h})) for h, r, t in test],
    }
    graph = {"entities": count, "triples": len(training), "epochs": EPOCHS, "queries": queries}
    (FOLDER / "graph.json").write_text(json.dumps(graph))
    for model in missing:
        entities, relations = _train(model, count, request["dimension"], torch.tensor(training))
        write_matrix(FOLDER / f"{model}-relations.fbin", relations.numpy())
        write_matrix(FOLDER / f"{model}.fbin", entities.numpy())
    return {}


@cache
def _test_queries() -> Any:
    return json.loads((FOLDER / "graph.json").read_text())["queries"]


def reciprocal_rank(request: Message) -> Message:
    """Of the rows as they are, or after Faiss's PQ. A tied answer takes the middle rank."""
    model, rows = request["model"], np.array(read_matrix(FOLDER / f"{request['model']}.fbin"))
    if "codebooks" in request:
        quantizer = faiss.ProductQuantizer(rows.shape[1], request["codebooks"], request["bits"])
        quantizer.train(rows)
        rows = quantizer.decode(quantizer.compute_codes(rows))
    entities = torch.tensor(rows, dtype=torch.float64)
    relations = torch.tensor(read_matrix(FOLDER / f"{model}-relations.fbin"), dtype=torch.float64)
    ranks = []
    for side, queries in _test_queries().items():
        known, links = ([query[at] for query in queries] for at in (0, 1))
        scores = _scores(
            model, _queries(model, entities[known], relations[links], side == "head"), entities
        )
        for own, (_, _, answer, others) in zip(scores.numpy(), queries, strict=True):
            own[others] = -np.inf
            ranks.append(
                np.count_nonzero(own > own[answer]) + (np.count_nonzero(own == own[answer]) + 1) / 2
            )
    return {"mrr": float(np.mean([1 / rank if rank <= request["k"] else 0 for rank in ranks]))}
