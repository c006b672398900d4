import type { ScenarioOptions } from '../simulator/scenarios/scenario.js';
import type { ViolationKind } from '../simulator/world.js';

export interface Edit {
  /** Under dist/. */
  readonly module: string;
  /** Must occur exactly once, so that a mutant cannot silently stop being one. */
  readonly find: string;
  readonly replace: string;
}

export interface Mutant {
  readonly name: string;
  readonly edits: readonly Edit[];
  /** Where the safeguard matters. It only shortens the search. */
  readonly where: ScenarioOptions;
  /** Unless this is given, any violation counts but a stop or a stall, which a clumsy edit could cause too. */
  readonly caughtAs?: readonly ViolationKind[];
}

/** `file` is under dist/, and has no extension. */
export const edit = (file: string, find: string, replace: string): Edit[] => [{ module: `${file}.js`, find, replace }];

export const consensus = (file: string, find: string, replace: string): Edit[] =>
  edit(`replica/src/consensus/${file}`, find, replace);

export const node = (file: string, find: string, replace: string): Edit[] =>
  edit(`replica/src/node/${file}`, find, replace);
