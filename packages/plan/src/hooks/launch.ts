import { DroverError } from '@drover/core';
import { toDroverError } from '@drover/core/toolkit';

/** None of the hook's own code has run. Only this failure is tried again. */
export class LaunchError extends DroverError {}

/** Marks whatever goes wrong in `work` as a failure to launch. */
export async function launching<T>(work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (thrown) {
    const { code, message, cause } = toDroverError(thrown);
    throw new LaunchError(code, message, { cause, retryable: true });
  }
}
