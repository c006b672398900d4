import { createHash } from 'node:crypto';

/** Random choices that are the same for the same seed: SHA-256 in counter mode. */
export class LabRandom {
  private block: Buffer = Buffer.alloc(0);
  private offset = 0;
  private counter = 0;

  constructor(private readonly seed: string) {}

  below(bound: number): number {
    if (this.offset === this.block.length) {
      this.block = createHash('sha256')
        .update(`${this.counter++} ${this.seed}`)
        .digest();
      this.offset = 0;
    }
    const word = this.block.readUInt32LE(this.offset);
    this.offset += 4;
    return word % bound;
  }

  coin(): boolean {
    return this.below(2) === 0;
  }

  pick<Item>(items: readonly Item[]): Item | undefined {
    return items[this.below(Math.max(items.length, 1))];
  }

  shuffled<Item>(items: readonly Item[]): Item[] {
    const rest = [...items];
    return items.flatMap(() => rest.splice(this.below(rest.length), 1));
  }
}
