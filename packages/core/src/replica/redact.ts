import { inspect } from 'node:util';
import type { Provider } from '../contracts/provider.js';
import { DroverError, toDroverError } from '../errors.js';
import { blank, blankSecrets } from '../toolkit/blank-secrets.js';

/** Blanks the providers' secrets, and passwords in URLs, in whatever leaves a replica. */
export interface Redactor {
  /** A copy of an event or concern, with its message cleaned. */
  message<T extends object>(value: T): T;
  error(error: unknown): DroverError;
}

const urlPassword = /(\b[a-z][a-z0-9+.-]{0,20}:\/\/[^\s/:@]{0,256}:)[^\s/@]{1,1024}@/gi;

export function createRedactor(providers: readonly Pick<Provider, 'secrets'>[]): Redactor {
  const clean = (text: string): string => {
    const secrets = providers.flatMap((provider) => [...(provider.secrets?.() ?? [])]);
    return blankSecrets(text, secrets).replace(urlPassword, `$1${blank}@`);
  };
  return {
    message: (value) =>
      'message' in value && typeof value.message === 'string'
        ? { ...value, message: clean(value.message) }
        : value,
    error(thrown) {
      const error = toDroverError(thrown);
      // HTTP clients hang whole requests on their errors, so look at everything that a logger would print.
      const printed = inspect(error, { depth: 10, maxStringLength: null });
      if (clean(printed) === printed && clean(error.message) === error.message) return error;
      const cause = error.cause instanceof Error ? new Error(clean(error.cause.message)) : undefined;
      return new DroverError(error.code, clean(error.message), { cause, retryable: error.retryable });
    },
  };
}
