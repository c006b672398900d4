export type AgreementErrorCode =
  | 'INVALID_ARGUMENT'
  /** The algorithm's theorem does not cover these parameters. */
  | 'OUT_OF_BOUNDS'
  | 'TOO_LARGE';

/** Its message is one line that names the cause and the remedy. */
export class AgreementError extends Error {
  override readonly name = 'AgreementError';

  constructor(
    readonly code: AgreementErrorCode,
    message: string,
  ) {
    super(message);
  }
}

export function requireInteger(name: string, value: number, least: number, most: number): void {
  if (Number.isInteger(value) && value >= least && value <= most) return;
  throw new AgreementError('INVALID_ARGUMENT', `${name} must be a whole number from ${least} to ${most}, not ${value}`);
}
