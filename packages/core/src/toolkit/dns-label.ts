import { createHash } from 'node:crypto';

/**
 * Makes a name a DNS-1123 label: lower case letters, digits and inner dashes. One that is valid stays as it is. Where
 * letters are lost or cut off, a digest is added, so that different names stay different.
 *
 * @param maxLength Default 63.
 */
export function dnsLabel(name: string, maxLength = 63): string {
  const plain = name.normalize('NFKD').replace(/\p{M}/gu, '').toLowerCase();
  const label = plain.replace(/[^a-z0-9-]+/g, '-').replace(/^-+|-+$/g, '');
  if (label && label.length <= maxLength && !/(?![a-z0-9])[\p{L}\p{N}]/u.test(plain)) return label;
  const digest = createHash('sha256').update(name).digest('hex').slice(0, 6);
  return `${label.slice(0, maxLength - 7).replace(/-+$/, '') || 'vm'}-${digest}`;
}
