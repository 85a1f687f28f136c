import { DroverError, type ErrorCode } from '@drover/core';
import { RefusedCall, refusal, summaryOf } from '@drover/core/http';
import { z } from 'zod';

/** A refusal with Azure's own word for it, such as `ResourceNotFound`. */
export class AzureRefusal extends RefusedCall {
  azureCode = '';
  /** Whether it only says that the call came too early, so that waiting is the fix. */
  isBusy = false;
}

const problem = z.object({ code: z.string(), message: z.string().default('') });
const armError = z.object({ error: problem.extend({ details: z.array(problem).catch([]) }) });

function problemIn(body: string): { code: string; message: string } {
  try {
    const { code, message, details } = armError.parse(JSON.parse(body)).error;
    return { code, message: [message, ...details.map((each) => each.message)].join(' ') };
  } catch {
    // Storage speaks XML, whose other parts may quote a signature.
    const [code, message] = [/<Code>(\w+)/.exec(body)?.[1], /<Message>([^<\n]*)/.exec(body)?.[1]];
    return { code: code ?? '', message: message ?? body };
  }
}

const busyCodes =
  /^(AnotherOperationInProgress|RetryableError|NicReservedForAnotherVm|ServerBusy|Snaps?hotOperationRateExceeded)$/;
const isQuota = (text: string): boolean => /quota|CountLimitReached/i.test(text);
const quotaFix = 'Free some, or ask Azure for a higher quota.';
const fixes = {
  401: 'Check the credentials, and that the subscription belongs to the tenant.',
  403: 'Give the account a role that allows this, and check that no policy or firewall forbids it.',
};

/** @param call Such as `GET /subscriptions/…`, with no query. */
export function refusalOf(call: string, status: number, body: string, headerCode?: string): AzureRefusal {
  const { code: bodyCode, message } = problemIn(body);
  const azureCode = bodyCode || headerCode || '';
  const reason = [azureCode, summaryOf(message)].filter(Boolean).join(': ');
  const isBusy =
    status === 429 || busyCodes.test(azureCode) || (status === 409 && /in progress|ongoing/i.test(message));
  const overQuota = !isBusy && [400, 409].includes(status) && isQuota(reason);
  const plain = refusal(`Azure: ${call}`, status, reason, overQuota ? { [status]: quotaFix } : fixes);
  const code: ErrorCode = overQuota ? 'QUOTA_EXCEEDED' : plain.code;
  const error = new AzureRefusal(status, code, plain.message, { retryable: plain.retryable || isBusy });
  return Object.assign(error, { azureCode, isBusy });
}

/** The error for an operation that Azure accepted, and that failed later. */
export function failureOf(action: string, { message }: Error): DroverError {
  const reason = summaryOf(message.replace(/^The long-running operation has failed\.? ?/, ''));
  if (isQuota(reason)) return new DroverError('QUOTA_EXCEEDED', `${action} failed: ${reason}. ${quotaFix}`);
  return new DroverError('PLATFORM_FAILED', `${action} failed: ${reason || 'Azure gave no reason'}.`, {
    retryable: /^(RetryableError|Internal\w*Error)\b/.test(reason),
  });
}

/** Resolves to `undefined` where the call is refused with a code that matches. */
export async function unlessCode<T>(call: Promise<T>, codes: RegExp): Promise<T | undefined> {
  try {
    return await call;
  } catch (error) {
    if (error instanceof AzureRefusal && codes.test(error.azureCode)) return undefined;
    throw error;
  }
}

/** A wrong subscription or API version gives 404 as well, and must not pass for a thing that is gone. */
export const unlessGone = <T>(call: Promise<T>): Promise<T | undefined> =>
  unlessCode(call, /^(Resource|ResourceGroup|ParentResource|StorageAccount|Container|Blob)?NotFound$/);
