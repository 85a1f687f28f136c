import { RefusedCall, refusal, summaryOf } from '@drover/core/http';

function faultIn(body: string): { code: string; message: string } {
  try {
    const { code = '', message = '' } = JSON.parse(body);
    return { code: String(code), message: String(message) };
  } catch {
    return { code: '', message: body };
  }
}

/** Codes of a 409 that passes, as while an instance is being changed. */
const busy = ['IncorrectState', 'Conflict'];
const overLimit = ['LimitExceeded', 'QuotaExceeded'];

/**
 * The error for a reply that is no success.
 *
 * @param authFix The remedy for a 401.
 */
export function refusalOf(
  { operation, method }: { operation: string; method: string },
  { status, body }: { status: number; body: string },
  authFix: string,
): RefusedCall {
  const { code, message } = faultIn(body);
  const reason = [code, summaryOf(message)].filter(Boolean).join(': ');
  const error = refusal(`OCI: ${operation}`, status, reason, {
    401: authFix,
    404: "OCI answers so also where no policy allows the call. Check the OCID, the region and the user's policies.",
    500: /capacity/i.test(message) ? 'Choose another shape or availability domain, or try later.' : '',
  });
  if (overLimit.includes(code))
    return new RefusedCall(status, 'QUOTA_EXCEEDED', `${error.message} Free some, or have the limit raised.`);
  // Whoever deletes looks again instead: the thing may be busy with going.
  const passes = status === 409 && busy.includes(code) && method !== 'DELETE';
  return passes ? new RefusedCall(status, error.code, error.message, { retryable: true }) : error;
}
