"""Translates software messages with a Hugging Face model, alone and with kNN-MT over gRPC.

npm run example:knn-mt -- --model google-t5/t5-small "Could not open the lock file"
"""

import argparse
import csv
from pathlib import Path

import sacrebleu

import gettext_pairs
from gettext_pairs import Pair
from remote_tokens import RemoteTokens
from translator import DEFAULT_MODEL, Mixer, Translator
from wire import CACHE

TUNING, TEST = 100, 50


def read_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("texts", nargs="*", help="to translate (default: held-out sentences)")
    parser.add_argument("--address", default="127.0.0.1:50051")
    parser.add_argument(
        "--model", default=DEFAULT_MODEL, help="an encoder-decoder's name or folder"
    )
    parser.add_argument("--prefix", help="goes before each source (default: T5's, for T5 models)")
    parser.add_argument("--pairs", type=Path, help="your own source<TAB>target lines, in UTF-8")
    parser.add_argument("--sentences", type=int, default=2000, help="how many to store")
    parser.add_argument("--adapter", type=int, metavar="STEPS", help="also train CLKNN's adapter")
    return parser.parse_args()


def own_pairs(path: Path) -> dict[str, list[Pair]]:
    with path.open(encoding="utf-8-sig", newline="") as file:
        rows = [row for row in csv.reader(file, delimiter="\t", quoting=csv.QUOTE_NONE) if row]
    if any(len(row) != 2 for row in rows) or len(rows) < 2 * (TUNING + TEST):
        raise SystemExit(f"{path} needs {2 * (TUNING + TEST)} lines or more, each with one tab.")
    pairs = [Pair(path.name, *row) for row in rows]
    return {"test": pairs[:TEST], "tuning": pairs[TEST:][:TUNING], "store": pairs[TEST + TUNING :]}


def main() -> None:
    options = read_options()
    translator = Translator(options.model, options.prefix)
    splits = (
        own_pairs(options.pairs)
        if options.pairs
        else gettext_pairs.load(CACHE / "downloads", translator.can_spell)
    )
    memory = RemoteTokens(options.address, "translations", translator.dimension)
    for batch in translator.force(splits["store"][: options.sentences]):
        memory.add(batch)
    memory.optimize()

    held_out = list(translator.force(splits["tuning"][:TUNING], with_probabilities=True))
    systems: dict[str, Mixer | None] = {"alone": None}
    for name in ["kNN", "CLKNN"] if options.adapter else ["kNN"]:
        if name == "CLKNN":
            memory.train_adapter(options.adapter)
        tuned = memory.tune(held_out)
        print(
            f"{name}: perplexity {tuned.model_perplexity:.2f} alone, {tuned.perplexity:.2f} mixed"
        )
        systems[name] = memory.mixer(adapter=name == "CLKNN")

    test = splits["test"][:TEST]
    texts = options.texts or [pair.english for pair in test]
    outputs = {name: translator.translate(texts, mix) for name, mix in systems.items()}
    for at, text in enumerate(texts[: len(options.texts) or 5]):
        print(f"\n{text}", *(f"{name:>7}: {own[at]}" for name, own in outputs.items()), sep="\n")
    if not options.texts:
        references = [[pair.german for pair in test]]
        scores = (
            f"{name} {sacrebleu.corpus_bleu(own, references).score:.1f}"
            for name, own in outputs.items()
        )
        print(f"\nBLEU on {len(test)} held-out sentences:", ", ".join(scores))


if __name__ == "__main__":
    main()
