// Plans every message of OM(m, p) on a graph in advance. oral-regular.ts carries the plan out.
import { type Graph, range } from '../graph/graph.js';
import { type Path, PathFinder } from '../graph/paths.js';

/** One call of OM(m, p). Every general works out the same plan from the graph. */
export interface OralCall {
  /** The commanders of the calls around this one, then its own. */
  readonly path: Path;
  /** The commander's regular set of neighbors. */
  readonly members: readonly number[];
  /** For m > 1: the call that each member commands. */
  readonly calls: ReadonlyMap<number, OralCall>;
  /** For m = 1: the disjoint paths from the members to each lieutenant. */
  readonly routes: readonly Path[];
}

/** One message of the plan. */
export interface Hop {
  readonly phase: number;
  readonly from: number;
  readonly to: number;
  readonly path: Path;
  readonly target?: number;
  /** The slot in which `from` holds the value to send. */
  readonly source: string;
}

export function slotOf(path: Path, target?: number): string {
  return `${path.join()}>${target ?? ''}`;
}

/**
 * The paper holds that a p-regular graph less one node is (p-1)-regular, which is false. Its proof needs a regular set
 * only for each general who commands a call, so members are drawn from the neighbors whose own calls can be planned.
 */
export function planCalls(graph: Graph, sender: number, m: number, p: number): OralCall | undefined {
  const finder = new PathFinder(graph);

  function plan(above: Path, commander: number): OralCall | undefined {
    const path = [...above, commander];
    const calls = new Map<number, OralCall>();
    let candidates = graph.neighbors(commander).filter((id) => !path.includes(id));
    for (;;) {
      const members = finder.regularSet(commander, p - above.length, candidates, above);
      if (!members) return undefined;
      if (path.length === m) return { path, members, calls, routes: routesFrom(members, path) };
      const unfit = members.find((id) => {
        const call = calls.get(id) ?? plan(path, id);
        if (call) calls.set(id, call);
        return !call;
      });
      if (unfit === undefined) {
        return { path, members, calls: new Map([...calls].filter(([id]) => members.includes(id))), routes: [] };
      }
      candidates = candidates.filter((id) => id !== unfit);
    }
  }

  function routesFrom(members: readonly number[], path: Path): Path[] {
    const lieutenants = range(graph.n).filter((id) => !path.includes(id));
    return lieutenants.flatMap((target) => finder.fan(members, target, members.length, path) ?? []);
  }

  return plan([], sender);
}

export function* hopsOf({ path, members, calls, routes }: OralCall): Generator<Hop> {
  const commander = path.at(-1) as number;
  for (const to of members) yield { phase: path.length, from: commander, to, path, source: slotOf(path.slice(0, -1)) };
  for (const call of calls.values()) yield* hopsOf(call);
  for (const route of routes) {
    const [routed, target] = [[...path, ...route.slice(0, 1)], route.at(-1)];
    for (const [step, to] of route.slice(1).entries()) {
      const source = step === 0 ? slotOf(path) : slotOf(routed, target);
      yield { phase: routed.length + step, from: route[step] as number, to, path: routed, target, source };
    }
  }
}
