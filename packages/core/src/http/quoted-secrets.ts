import { blankSecrets } from '../toolkit/blank-secrets.js';

const credentialHeader = /authorization|cookie|token/i;
/** No server's account of an error is longer. */
const pieceBytes = 2 ** 20;

/** The credentials in a request's headers, without their schemes and names. */
export function credentialsIn(headers: Record<string, string> = {}): string[] {
  return Object.entries(headers).flatMap(([name, value]) => {
    if (!credentialHeader.test(name)) return [];
    if (/cookie/i.test(name)) return value.split(';').map((each) => each.replace(/^[^=]*=|"/g, ''));
    const [, scheme = '', credential = value] = /^(\w+) +(.+)/.exec(value) ?? [];
    if (!/^basic$/i.test(scheme)) return [credential];
    return [credential, String(Buffer.from(credential, 'base64')).replace(/^[^:]*:/, '')];
  });
}

/** A server that refuses a request may quote it. This blanks its reply before anyone parses or shortens that. */
export async function* withoutSecrets(
  body: AsyncIterable<Buffer>,
  secrets: readonly string[],
): AsyncGenerator<Buffer> {
  let held: Buffer[] = [];
  let heldBytes = 0;
  const release = (): Buffer => {
    const bytes = Buffer.concat(held);
    held = [];
    heldBytes = 0;
    const text = String(bytes);
    const blanked = blankSecrets(text, secrets, { sparesWords: true });
    return blanked === text ? bytes : Buffer.from(blanked);
  };
  for await (const chunk of body) {
    held.push(chunk);
    heldBytes += chunk.length;
    if (heldBytes >= pieceBytes) yield release();
  }
  if (heldBytes > 0) yield release();
}
