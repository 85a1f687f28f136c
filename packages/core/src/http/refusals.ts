import { DroverError } from '../errors.js';

/** A call that a server answered with an error. */
export class RefusedCall extends DroverError {
  constructor(
    readonly status: number,
    ...rest: ConstructorParameters<typeof DroverError>
  ) {
    super(...rest);
  }
}

/** Whether `error` is a refusal with one of `statuses`. */
export const hasStatus = (error: unknown, ...statuses: number[]): boolean =>
  error instanceof RefusedCall && statuses.includes(error.status);

/** Resolves to `undefined` where the call is refused with one of `statuses`. */
export async function unlessRefused<T>(call: Promise<T>, ...statuses: number[]): Promise<T | undefined> {
  try {
    return await call;
  } catch (error) {
    if (hasStatus(error, ...statuses)) return undefined;
    throw error;
  }
}

/** A server's own words, which may be a page of HTML, as a short sentence without its end. */
export function summaryOf(text: string): string {
  const plain = text.slice(0, 2000).replace(/<[^<>]*>/g, ' ');
  return plain.replace(/\s+/g, ' ').trim().slice(0, 600).replace(/\.$/, '');
}

/**
 * The error for a status of 300 or more. It is retryable for 408, 429 and most of 5xx.
 *
 * @param call Such as `Nova: POST /servers`.
 * @param fixes A sentence for each status that has a remedy of its own here.
 */
export function refusal(
  call: string,
  status: number,
  reason: string,
  fixes: Readonly<Record<number, string>> = {},
): RefusedCall {
  const fix = status < 400 ? 'Redirects are not followed. Correct the URL.' : fixes[status];
  const message = `${call} failed with status ${status}${reason ? `: ${reason}` : ''}.${fix ? ` ${fix}` : ''}`;
  const code = ({ 401: 'AUTH_FAILED', 403: 'PERMISSION_DENIED', 404: 'NOT_FOUND' } as const)[status];
  return new RefusedCall(status, code ?? 'PLATFORM_FAILED', message, {
    retryable: [408, 429].includes(status) || (status >= 500 && status !== 501),
  });
}
