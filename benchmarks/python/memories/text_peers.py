"""BM25 by bm25s and tantivy. Both stem English and drop NLTK's stop words, as nearlist does."""

import re
import time
from collections.abc import Callable
from importlib.metadata import version
from typing import Any

import bm25s
import Stemmer
import tantivy
from bm25s.stopwords import STOPWORDS_EN_PLUS

from memories.text_files import texts

K = 10
K1, B = 1.2, 0.75
# Room for all the rows in one segment, which is the fastest to search.
TANTIVY_HEAP_BYTES = 1_000_000_000

Message = dict[str, Any]
Search = Callable[[list[str]], list[list[int]]]

_searches: dict[str, Search] = {}


def _bm25s(rows: list[str]) -> dict[str, Search]:
    tokenizer = bm25s.tokenization.Tokenizer(
        stemmer=Stemmer.Stemmer("english"), stopwords=STOPWORDS_EN_PLUS
    )
    retriever = bm25s.BM25(k1=K1, b=B, method="lucene", backend="numba")
    tokens = tokenizer.tokenize(rows, return_as="tuple", show_progress=False)
    retriever.index(tokens, show_progress=False)

    def batch(queries: list[str]) -> list[list[int]]:
        words = tokenizer.tokenize(queries, update_vocab=False, show_progress=False)
        found, scores = retriever.retrieve(words, k=K, n_threads=1, show_progress=False)
        return [ids[own > 0].tolist() for ids, own in zip(found, scores, strict=True)]

    return {
        "bm25s": lambda queries: [batch([query])[0] for query in queries],
        "bm25s, one batch": batch,
    }


def _tantivy(rows: list[str]) -> dict[str, Search]:
    builder = tantivy.SchemaBuilder()
    builder.add_text_field("text", tokenizer_name="english", index_option="freq")
    index = tantivy.Index(builder.build())
    analyzer = (
        tantivy.TextAnalyzerBuilder(tantivy.Tokenizer.simple())
        .filter(tantivy.Filter.lowercase())
        .filter(tantivy.Filter.custom_stopword(list(STOPWORDS_EN_PLUS)))
        .filter(tantivy.Filter.stemmer("english"))
        .build()
    )
    index.register_tokenizer("english", analyzer)
    writer = index.writer(TANTIVY_HEAP_BYTES, 1)
    for row in rows:
        writer.add_document(tantivy.Document(text=row))
    writer.commit()
    writer.wait_merging_threads()
    index.reload()
    searcher = index.searcher()
    if searcher.num_segments != 1:
        raise RuntimeError("A document's number is its row only in an index of one segment.")
    syntax = re.compile(r"\W+")

    def search(text: str) -> list[int]:
        query = index.parse_query(syntax.sub(" ", text.lower()), ["text"])
        # Without the count, tantivy skips blocks of postings that cannot reach the top.
        return [address.doc for _, address in searcher.search(query, K, count=False).hits]

    return {"tantivy": lambda queries: list(map(search, queries))}


def build(request: Message) -> Message:
    rows = texts(request["corpus"])
    _searches.update(_bm25s(rows) | _tantivy(rows))
    return {
        "ways": list(_searches),
        "versions": [f"{name} {version(name)}" for name in ("bm25s", "tantivy")],
    }


def search(request: Message) -> Message:
    queries = texts(request["queries"])
    start = time.perf_counter()
    ids = _searches[request["way"]](queries)
    return {"seconds": (time.perf_counter() - start) / len(queries), "ids": ids}
