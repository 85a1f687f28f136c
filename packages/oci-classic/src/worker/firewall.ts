import type { ProviderContext } from '@drover/core';
import type { Compute } from '../api/compute.js';
import { createObject, type ObjectKind } from '../resources/objects.js';

/**
 * Makes a security list that lets in these TCP ports and nothing else.
 *
 * @returns Its name.
 */
export async function createFirewall(
  compute: Compute,
  ports: number[],
  allowedCidr: string | undefined,
  context: ProviderContext,
): Promise<string> {
  const create = async (kind: ObjectKind, fields: object): Promise<string> =>
    (await createObject(compute, { kind, fields }, context)).name;
  const list = await create('security-list', { policy: 'DENY', outbound_cidr_policy: 'PERMIT' });
  const callers = allowedCidr
    ? await create('security-ip-list', { secipentries: [allowedCidr] })
    : '/oracle/public/public-internet';
  for (const port of ports) {
    const application =
      port === 22
        ? '/oracle/public/ssh'
        : await create('security-application', { protocol: 'tcp', dport: String(port) });
    await create('security-rule', {
      action: 'PERMIT',
      application,
      src_list: `seciplist:${callers}`,
      dst_list: `seclist:${list}`,
    });
  }
  return list;
}
