import { DroverError } from '@drover/core';
import { collect, type HttpReply, RefusedCall, refusal, summaryOf } from '@drover/core/http';
import { z } from 'zod';

function parseJson(body: Buffer): unknown {
  try {
    return JSON.parse(body.toString());
  } catch {
    return undefined;
  }
}

const withMessage = z.object({ message: z.string() });

/** Each service wraps its message in a key of its own, and Swift, Glance and proxies send HTML. */
function reasonIn(body: Buffer): string {
  const document = parseJson(body);
  const candidates = [document, ...Object.values(document ?? {})];
  const message = candidates.map((each) => withMessage.safeParse(each).data?.message).find(Boolean);
  return summaryOf(message ?? body.toString());
}

/** @param call Such as `Nova: POST /servers`. */
export async function refusalOf(reply: HttpReply, call: string): Promise<RefusedCall> {
  const { status } = reply;
  const reason = reasonIn(await collect(reply));
  if (
    [403, 409, 413].includes(status) &&
    /quota|LimitExceeded|exceeds allowed|maximum number/i.test(reason)
  ) {
    const { message } = refusal(call, status, reason, { [status]: 'Free some, or have the quota raised.' });
    return new RefusedCall(status, 'QUOTA_EXCEEDED', message);
  }
  return refusal(call, status, reason, {
    401: 'Check the credentials, their domain and the project.',
    403: 'Use an account with the member role.',
  });
}

export const anyObject: z.ZodType<Record<string, unknown>> = z.record(z.string(), z.unknown());

/** Checks part of a reply, which may hold more than `schema` asks for. */
export function conform<T>(value: unknown, schema: z.ZodType<T>, call: string): T {
  const result = schema.safeParse(value);
  if (result.success) return result.data;
  const where = result.error.issues[0]?.path.join('.') || 'its body';
  throw new DroverError(
    'PLATFORM_FAILED',
    `${call} gave a reply that is not as the API describes, in ${where}. Check the URL.`,
  );
}

/** Reads a reply, or what it holds under `key`. */
export async function readJson<T>(
  reply: HttpReply,
  schema: z.ZodType<T>,
  call: string,
  key?: string,
): Promise<T> {
  const document = parseJson(await collect(reply));
  return conform(key === undefined ? document : conform(document, anyObject, call)[key], schema, call);
}

/** Text that a service may leave out or set to null. */
export const text: z.ZodType<string> = z
  .string()
  .nullish()
  .transform((value) => value ?? '');

/** What most things have. */
export const named: z.ZodType<{ id: string; name: string }> = z.object({ id: z.string(), name: text });
