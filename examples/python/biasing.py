"""Finds the names in spoken sentences among 20,000 phrases, over gRPC, as the audio streams in.

npm run example:biasing -- "Ada Lovelace" "Srinivasa Ramanujan"

The speech is eSpeak NG's, and two small encoders stand in for a recogniser. The first run trains
them, which takes about seven minutes of one core.
"""

import argparse

import numpy as np
from nearlist.v1 import biasing_pb2 as pb
from nearlist.v1.biasing_pb2_grpc import BiasingServiceStub

from speech_encoders import DIMENSION, TRAINING_PHRASES, Encoders
from spoken_phrases import Speaker, load_phrases
from wire import CACHE, connect, vectors

PHRASES, BATCH, CHUNK_FRAMES = 20_000, 5000, 8
NAME = "contacts"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=["Ada Lovelace", "Grace Hopper"])
    parser.add_argument("--address", default="127.0.0.1:50051")
    options = parser.parse_args()
    known = load_phrases(CACHE / "downloads")
    encoders = Encoders.trained(known, CACHE / "speech" / "encoders.pt")

    stub = BiasingServiceStub(connect(options.address))
    stub.CreateCatalogue(
        pb.CreateCatalogueRequest(name=NAME, dimension=DIMENSION, if_not_exists=True)
    )
    variants = stub.EnumerateNames(pb.EnumerateNamesRequest(names=options.names)).phrases
    phrases = [*known[TRAINING_PHRASES:][:PHRASES], *variants]
    for first in range(0, len(phrases), BATCH):
        some = phrases[first : first + BATCH]
        stub.AddPhrases(
            pb.AddPhrasesRequest(
                memory=NAME, phrases=some, embeddings=vectors(encoders.embed(some))
            )
        )
    rate = stub.CollisionRate(pb.CollisionRateRequest(memory=NAME)).rate
    print(f"{len(phrases)} phrases, of which {rate:.3%} share a code.")

    speaker = Speaker("test")
    for name in options.names:
        frames = encoders.frames(speaker.say(name))
        chunks = (
            pb.ShortlistRequest(
                memory=NAME, frames=vectors(chunk), prompt=pb.PromptOptions(max_characters=120)
            )
            for chunk in np.split(frames, range(CHUNK_FRAMES, len(frames), CHUNK_FRAMES))
        )
        print(f"\nA sentence with {name!r}:")
        replies = stub.ShortlistStream(pb.ShortlistStreamRequest(chunk=chunk) for chunk in chunks)
        for at, reply in enumerate(replies, 1):
            print(f"  chunk {at}: {reply.shortlist.prompt}")
        attended = stub.AttendPhrases(
            pb.AttendPhrasesRequest(memory=NAME, frames=vectors(frames), scale=20)
        )
        weights = np.frombuffer(attended.weights.raw, "<f4").reshape(len(frames), -1).max(0)
        print(f"  Attention weighs {attended.shortlist.phrases[weights.argmax()]!r} most.")


if __name__ == "__main__":
    main()
