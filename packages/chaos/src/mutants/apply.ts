// Module hooks that make a mutant's edits. Node loads this file a second time, on its own thread, to run them.
import { type InitializeHook, type LoadHook, register } from 'node:module';
import { compiledModule } from '../dist-url.js';
import { MUTANTS } from './catalog.js';
import type { Edit } from './mutant.js';

/** None imports a later one. */
const PACKAGES = ['wire', 'agreement', 'storage', 'state', 'client'];

let edits: readonly Edit[] = [];

/** Affects this process alone, and only modules that are not loaded yet. */
export async function applyMutant(name: string): Promise<void> {
  const mutant = MUTANTS.find((each) => each.name === name);
  if (mutant === undefined) throw new Error(`there is no mutant "${name}"`);
  // Hooks double the time that loading takes, so what lies below the edits is loaded without them.
  for (const each of PACKAGES) {
    if (mutant.edits.some(({ module }) => module.startsWith(`${each}/`))) break;
    await import(compiledModule(`${each}/src/index.js`).href);
  }
  register(import.meta.url, { data: mutant.edits });
}

export const initialize: InitializeHook<readonly Edit[]> = (data) => {
  edits = data;
};

export const load: LoadHook = async (url, context, nextLoad) => {
  const loaded = await nextLoad(url, context);
  const own = edits.filter(({ module }) => url.endsWith(`/${module}`));
  return own.length === 0 ? loaded : { ...loaded, source: own.reduce(applyEdit, String(loaded.source)) };
};

export function applyEdit(source: string, { module, find, replace }: Edit): string {
  const parts = source.split(find);
  if (parts.length !== 2) throw new Error(`${module} must hold "${find}" once: update the mutant`);
  return parts.join(replace);
}
