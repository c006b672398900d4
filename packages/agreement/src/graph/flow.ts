interface Arc {
  readonly from: number;
  readonly to: number;
  readonly cost: number;
  /** An original arc, not the reverse that undoes one. */
  readonly forward: boolean;
  open: boolean;
  reverse?: Arc;
}

/** A minimum-cost flow in which every arc carries at most one unit, by successive shortest paths. */
export class UnitFlow {
  private readonly arcs: Arc[][];

  constructor(nodes: number) {
    this.arcs = Array.from({ length: nodes }, () => []);
  }

  addArc(from: number, to: number, cost: number): void {
    const arc: Arc = { from, to, cost, forward: true, open: true };
    arc.reverse = { from: to, to: from, cost: -cost, forward: false, open: false, reverse: arc };
    this.arcs[from]?.push(arc);
    this.arcs[to]?.push(arc.reverse);
  }

  /** Sends one more unit, rerouting earlier ones if need be. Returns whether there was room. */
  augment(source: number, sink: number): boolean {
    const arrivals = this.cheapestArrivals(source);
    for (let arc = arrivals[sink]; arc; arc = arrivals[arc.from]) {
      arc.open = false;
      if (arc.reverse) arc.reverse.open = true;
    }
    return arrivals[sink] !== undefined;
  }

  /** The nodes to which flow goes from this one. */
  successors(node: number): number[] {
    return (this.arcs[node] ?? []).filter((arc) => arc.forward && !arc.open).map((arc) => arc.to);
  }

  /** Bellman-Ford, since reverse arcs have negative costs. */
  private cheapestArrivals(source: number): (Arc | undefined)[] {
    const costs = this.arcs.map((_, node) => (node === source ? 0 : Infinity));
    const arrivals = this.arcs.map((): Arc | undefined => undefined);
    const queue = [source];
    for (const node of queue) {
      for (const arc of this.arcs[node] ?? []) {
        const cost = (costs[node] ?? Infinity) + arc.cost;
        if (!arc.open || cost >= (costs[arc.to] ?? Infinity)) continue;
        costs[arc.to] = cost;
        arrivals[arc.to] = arc;
        queue.push(arc.to);
      }
    }
    return arrivals;
  }
}
