import type { Workspace } from './workspace.js';

export interface BenchOptions {
  readonly only?: readonly string[];
  readonly side?: 'strongkv' | 'etcd';
  /** The programs to run as etcd. */
  readonly etcd: readonly string[];
  readonly runs: number;
  /** In milliseconds, as is `warmUp`. */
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
  readonly options: BenchOptions;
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
  /** The row names that `--only` accepts. */
  readonly rowNames?: readonly string[];
  run(context: Context): Promise<Report>;
}
