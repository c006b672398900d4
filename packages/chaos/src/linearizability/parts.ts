// Looking inside commands and transactions.
import type { Command, Put, Result } from '@strongkv/wire';

/** The command and all that is nested in it, in both branches. */
export function partsOf(command: Command): Command[] {
  return command.type === 'txn' ? [command, ...[...command.success, ...command.failure].flatMap(partsOf)] : [command];
}

export const putsOf = (command: Command): Put[] => partsOf(command).filter((part) => part.type === 'put');

/** Visits the parts that ran, by the result's own account, each with its result. */
export function visitResults(command: Command, result: Result, visit: (part: Command, result: Result) => void): void {
  if (command.type !== 'txn' || result.type !== 'txn') return visit(command, result);
  (result.succeeded ? command.success : command.failure).forEach((part, index) => {
    const inner = result.results[index];
    if (inner) visitResults(part, inner, visit);
  });
}

export function leasesNamedBy(command: Command): bigint[] {
  const ids = 'id' in command ? [command.id] : putsOf(command).map(({ lease }) => lease);
  return ids.filter((id) => id !== 0n);
}

export function addTo<Key, Item>(lists: Map<Key, Item[]>, key: Key, item: Item): void {
  const list = lists.get(key);
  if (list) list.push(item);
  else lists.set(key, [item]);
}

/** The number of leading items that pass. No item that passes may follow one that fails. */
export function countLeading<Item>(items: readonly Item[], passes: (item: Item) => boolean): number {
  let [low, high] = [0, items.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (passes(items[middle] as Item)) low = middle + 1;
    else high = middle;
  }
  return low;
}
