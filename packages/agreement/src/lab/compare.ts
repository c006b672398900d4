import { AgreementError, type AgreementErrorCode } from '../errors.js';
import { ALGORITHMS, type AlgorithmName } from './catalog.js';
import type { LabOptions } from './experiment.js';
import { type LabReport, runLab } from './run.js';

export interface ComparisonOptions extends Pick<LabOptions, 'adversary' | 'seed' | 'problem' | 'maxMessages'> {
  readonly sizes: readonly Pick<LabOptions, 'n' | 't'>[];
  /** The default is all of them. */
  readonly algorithms?: readonly AlgorithmName[];
}

export interface LabRefusal extends Pick<LabOptions, 'algorithm' | 'n' | 't'> {
  readonly refused: AgreementErrorCode;
  readonly reason: string;
}

/** Runs each algorithm at each size. One that is out of its bounds or too large gets a row that says so. */
export function compareAlgorithms(options: ComparisonOptions): (LabReport | LabRefusal)[] {
  const { sizes, algorithms = ALGORITHMS, ...shared } = options;
  return sizes.flatMap(({ n, t }) =>
    algorithms.map((algorithm) => {
      if (t >= n) return { algorithm, n, t, refused: 'OUT_OF_BOUNDS' as const, reason: `${algorithm} needs n > t` };
      try {
        return runLab({ ...shared, algorithm, n, t }).report;
      } catch (error) {
        if (!(error instanceof AgreementError) || error.code === 'INVALID_ARGUMENT') throw error;
        return { algorithm, n, t, refused: error.code, reason: error.message };
      }
    }),
  );
}
