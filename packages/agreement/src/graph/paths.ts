import { SearchBudget } from '../limits.js';
import { UnitFlow } from './flow.js';
import { type Graph, range } from './graph.js';

export type Path = readonly number[];

/** Searches one graph for disjoint paths. All its searches share one limit on the number of steps. */
export class PathFinder {
  private readonly budget = new SearchBudget();

  constructor(private readonly graph: Graph) {}

  /** `count` paths from different `starts` that meet only at the target, of least total length. */
  fan(starts: readonly number[], target: number, count: number, removed: readonly number[]): Path[] | undefined {
    this.budget.spend(starts.length);
    const direct = directPaths(this.graph, starts, target);
    return direct.length >= count ? direct.slice(0, count) : this.fanByFlow(starts, target, count, removed);
  }

  /**
   * Definition 1 of Lamport, Shostak and Pease: p neighbors of a node from which disjoint paths lead to every other
   * node, without passing through the first. It is drawn from `candidates`.
   */
  regularSet(node: number, p: number, candidates: readonly number[], removed: readonly number[]): number[] | undefined {
    const avoided = [...removed, node];
    const targets = range(this.graph.n).filter((id) => !avoided.includes(id));
    // Each subset of a regular set is regular, so a set that fails need not be extended.
    const extend = (chosen: number[], rest: readonly number[]): number[] | undefined => {
      if (chosen.length === p) return chosen;
      for (const [index, candidate] of rest.entries()) {
        if (chosen.length + rest.length - index < p) break;
        const larger = [...chosen, candidate];
        const found = isRegular(larger) && extend(larger, rest.slice(index + 1));
        if (found) return found;
      }
      return undefined;
    };
    const isRegular = (set: number[]): boolean => targets.every((id) => this.fan(set, id, set.length, avoided));
    const first = candidates.slice(0, p);
    return first.length === p && isRegular(first) ? first : extend([], candidates);
  }

  /** Each node becomes an entry and an exit joined by one arc, so that only one path can cross it. */
  private fanByFlow(
    starts: readonly number[],
    target: number,
    count: number,
    removed: readonly number[],
  ): Path[] | undefined {
    const { graph } = this;
    this.budget.spend(flowSteps(graph, count));
    const source = 2 * graph.n;
    const flow = new UnitFlow(source + 1);
    for (const start of starts) flow.addArc(source, entryOf(start), 0);
    for (const id of range(graph.n)) {
      if (id === target || removed.includes(id)) continue;
      flow.addArc(entryOf(id), exitOf(id), 0);
      for (const next of graph.neighbors(id)) flow.addArc(exitOf(id), entryOf(next), 1);
    }
    if (!range(count).every(() => flow.augment(source, entryOf(target)))) return undefined;
    const follow = (entry: number): number[] => [entry / 2, ...flow.successors(exitOf(entry / 2)).flatMap(follow)];
    return flow.successors(source).map(follow);
  }
}

function directPaths(graph: Graph, starts: readonly number[], target: number): Path[] {
  const paths = starts.filter((start) => graph.hasEdge(start, target)).map((start) => [start, target]);
  return starts.includes(target) ? [[target], ...paths] : paths;
}

/** Estimates the cost of a flow search: one pass over the network for each path, and about four to build it. */
function flowSteps(graph: Graph, count: number): number {
  return (count + 4) * (2 * graph.edgeCount + graph.n);
}

const entryOf = (id: number): number => 2 * id;
const exitOf = (id: number): number => 2 * id + 1;

/** Whether every node has a regular set of p neighbors. This is more than having p neighbors. */
export function isRegular(graph: Graph, p: number): boolean {
  const finder = new PathFinder(graph);
  return range(graph.n).every((id) => finder.regularSet(id, p, graph.neighbors(id), []));
}

/**
 * Dolev and Strong's k-diameter: the longest path when each pair is joined by the k disjoint paths of least total
 * length. Infinite if the graph is not k-connected.
 */
export function kDiameter(graph: Graph, k: number): number {
  const pairs = range(graph.n).flatMap((b) => range(b).map((a) => [a, b] as const));
  // The cost is known beforehand, so a graph that is too large is refused at once.
  const forecast = new SearchBudget();
  for (const [a, b] of pairs) {
    if (directPaths(graph, graph.neighbors(a), b).length < k) forecast.spend(flowSteps(graph, k));
  }
  const finder = new PathFinder(graph);
  let longest = 0;
  for (const [a, b] of pairs) {
    const paths = finder.fan(graph.neighbors(a), b, k, [a]);
    if (!paths) return Infinity;
    longest = Math.max(longest, ...paths.map((path) => path.length));
  }
  return longest;
}
