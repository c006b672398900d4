const SLOT_MS = 10_000;
const SLOTS = 6;

/** The highest value of the last minute: 50 to 60 seconds, since it is kept in slots. */
export class RecentMaximum {
  private readonly slots = new Map<number, number>();

  add(value: number, nowMs: number): void {
    const slot = Math.floor(nowMs / SLOT_MS);
    if (!this.slots.has(slot)) this.forgetBefore(nowMs);
    this.slots.set(slot, Math.max(value, this.slots.get(slot) ?? 0));
  }

  at(nowMs: number): number | undefined {
    this.forgetBefore(nowMs);
    return this.slots.size > 0 ? Math.max(...this.slots.values()) : undefined;
  }

  private forgetBefore(nowMs: number): void {
    const first = Math.floor(nowMs / SLOT_MS) - SLOTS + 1;
    for (const slot of this.slots.keys()) if (slot < first) this.slots.delete(slot);
  }
}
