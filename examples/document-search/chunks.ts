/** A sentence model reads about 250 tokens, and a short chunk makes a better answer. */
const CHUNK_CHARACTERS = 800;

/** A paragraph that is too long is cut after a line or a word, where it has any. */
const PIECE = new RegExp(
  `.{1,${CHUNK_CHARACTERS}}$|.{1,${CHUNK_CHARACTERS}}\\n|.{1,${CHUNK_CHARACTERS}}\\s|.{1,${CHUNK_CHARACTERS}}`,
  'gsu',
);

/** Cuts a text into chunks of whole paragraphs. A Markdown heading starts a new chunk. */
export function chunksOf(text: string): string[] {
  // The padding of a table would use up the model's tokens.
  const unpadded = text.replace(/[^\S\n]+/g, ' ').replace(/-{4,}/g, '---');
  const paragraphs = unpadded.split(/\n\s*\n/);
  const pieces = paragraphs.flatMap((paragraph) => paragraph.match(PIECE) ?? []);
  const chunks: string[] = [];
  for (const piece of pieces.map((own) => own.trim()).filter(Boolean)) {
    const last = chunks.at(-1);
    const joins = last && !piece.startsWith('#') && last.length + piece.length < CHUNK_CHARACTERS;
    if (joins) chunks[chunks.length - 1] = `${last}\n${piece}`;
    else chunks.push(piece);
  }
  return chunks;
}
