// Module hooks that make a mutant's edits. Node loads this file a second time, on its own thread, to run them.
import { type InitializeHook, type LoadHook, register } from 'node:module';
import { MUTANTS } from './catalogue.js';
import type { Edit } from './mutant.js';

let edits: readonly Edit[] = [];

/** Affects this process alone, and only modules that are not loaded yet. */
export function applyMutant(name: string): void {
  const mutant = MUTANTS.find((each) => each.name === name);
  if (mutant === undefined) throw new Error(`there is no mutant "${name}"`);
  register(import.meta.url, { data: mutant.edits });
}

export const initialize: InitializeHook<readonly Edit[]> = (data) => {
  edits = data;
};

export const load: LoadHook = async (url, context, nextLoad) => {
  const loaded = await nextLoad(url, context);
  const edit = edits.find(({ module }) => url.endsWith(`/${module}`));
  if (edit === undefined) return loaded;
  const parts = String(loaded.source).split(edit.find);
  if (parts.length !== 2) throw new Error(`${edit.module} must hold "${edit.find}" once: update the mutant`);
  return { ...loaded, source: parts.join(edit.replace) };
};
