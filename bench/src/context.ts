import type { Workspace } from './workspace.js';

export interface Options {
  readonly only?: readonly string[];
  readonly side?: 'strongkv' | 'etcd';
  readonly runs: number;
  /** In milliseconds, like `warmUp`. */
  readonly duration?: number;
  readonly warmUp: number;
  readonly kills: number;
  readonly keys?: number;
  readonly cpuProf?: string;
  readonly chart?: string;
  readonly dir: string;
  readonly json?: boolean;
}

export interface Context {
  readonly options: Options;
  readonly workspace: Workspace;
  /** Names what is being measured, for the profiles' files. */
  readonly label: string;
}

export interface Report {
  readonly json: object;
  readonly lines: readonly string[];
}

export interface Suite {
  readonly name: string;
  readonly about: string;
  /** What `--only` can pick. */
  readonly rowNames?: readonly string[];
  run(context: Context): Promise<Report>;
}
