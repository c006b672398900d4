// A Bloom filter of keys. All of a key's bits lie in one word, so that a look-up misses the processor's cache once.
import type { StoreKey } from '../store/store.js';

/** 8 MiB. It takes one absent key in 100 for present when it holds 4 million, and one in 4 at 20 million. */
const WORDS = 2 ** 21;

export class BloomFilter {
  private readonly words = new Int32Array(WORDS);

  add(key: StoreKey): void {
    const hash = hashOf(key);
    const index = hash & (WORDS - 1);
    this.words[index] = (this.words[index] ?? 0) | bitsOf(hash);
  }

  /** False only for a key that was never added. */
  mayHold(key: StoreKey): boolean {
    const hash = hashOf(key);
    const bits = bitsOf(hash);
    return ((this.words[hash & (WORDS - 1)] ?? 0) & bits) === bits;
  }
}

/** Not proof against chosen keys, which can only cost the look-up that the filter would have spared. */
function hashOf(key: StoreKey): number {
  let hash = key.length;
  for (let index = 0; index < key.length; index++) hash = mix(hash ^ key.charCodeAt(index));
  return mix(hash);
}

function bitsOf(hash: number): number {
  // Twice, or keys that share a word would share half their places.
  const places = mix(mix(hash));
  // A shift takes its count modulo 32.
  return (1 << (places >>> 27)) | (1 << (places >>> 22)) | (1 << (places >>> 17)) | (1 << (places >>> 12));
}

function mix(word: number): number {
  const product = Math.imul(word, 0x9e3779b1);
  return product ^ (product >>> 15);
}
