import type { ErrorCode } from '@drover/core';

const wrongInput: string[] = [
  'INVALID_INPUT',
  'NOT_FOUND',
  'UNSUPPORTED',
  'CORRUPT_DATA',
  'UNSAFE_REFERENCE',
  'ALREADY_EXISTS',
] satisfies ErrorCode[];

export interface Failure {
  code: string;
  message: string;
  retryable: boolean;
}

export function exitCodeOf({ code }: Failure): number {
  return wrongInput.includes(code) ? 2 : 1;
}

/** An error as data. */
export function failureOf({ code, message, retryable }: Failure): Failure {
  return { code, message, retryable };
}

/** Names come from files that anyone may have written, and must not steer the terminal. */
export function printable(text: string): string {
  return text.replace(/(?![\n\t])[\p{Cc}\u202A-\u202E\u2066-\u2069]/gu, '\uFFFD');
}
