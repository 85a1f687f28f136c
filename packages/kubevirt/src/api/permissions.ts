import type { CallOptions } from '@drover/core';
import type { Findings } from '@drover/core/toolkit';
import type { Cluster } from './cluster.js';
import { type KindName, kinds } from './kinds.js';

/** One thing that the account must be allowed. */
export interface Permission {
  group: string;
  /** With any subresource, as in a role. */
  resource: string;
  verb: string;
  isGlobal?: boolean;
}

interface Rule {
  verbs: string[];
  apiGroups?: string[];
  resources?: string[];
  resourceNames?: string[];
}

export function may(name: KindName, ...verbs: string[]): Permission[] {
  const { group, plural: resource, isGlobal } = kinds[name];
  return verbs.map((verb) => ({ group, resource, verb, isGlobal }));
}

export const mayRead = (...names: KindName[]): Permission[] =>
  names.flatMap((name) => may(name, 'get', 'list', 'watch'));
export const mayOwn = (...names: KindName[]): Permission[] =>
  names.flatMap((name) => may(name, 'get', 'list', 'watch', 'create', 'delete'));
export const mayAct = (name: KindName, verb: string, ...actions: string[]): Permission[] =>
  actions.map((action) => ({
    group: 'subresources.kubevirt.io',
    resource: `${kinds[name].plural}/${action}`,
    verb,
  }));

function grants(rule: Rule, { group, resource, verb }: Permission): boolean {
  const has = (list: string[] | undefined, value: string): boolean =>
    Boolean(list?.includes(value) || list?.includes('*'));
  return (
    !rule.resourceNames?.length &&
    has(rule.apiGroups, group) &&
    has(rule.resources, resource) &&
    has(rule.verbs, verb)
  );
}

/** Names what the account lacks. One call lists its roles' rules, and only what those do not show is asked about. */
export async function checkPermissions(
  { session, namespace }: Pick<Cluster, 'session' | 'namespace'>,
  needs: Record<string, Permission[] | false | undefined>,
  findings: Findings,
  { signal, severity = 'error' }: CallOptions & { severity?: 'error' | 'warning' },
): Promise<void> {
  const review = async <Status>(kind: string, spec: object): Promise<Status | undefined> => {
    const body = { apiVersion: 'authorization.k8s.io/v1', kind, spec };
    const path = `/apis/${body.apiVersion}/${kind.toLowerCase()}s`;
    return (await session.json<{ status?: Status }>(path, { method: 'POST', body, signal })).status;
  };
  const rules =
    (await review<{ resourceRules?: Rule[] }>('SelfSubjectRulesReview', { namespace }))?.resourceRules ?? [];
  for (const [purpose, permissions] of Object.entries(needs)) {
    const lacking = new Map<string, string[]>();
    for (const permission of permissions || []) {
      const { group, verb, isGlobal } = permission;
      if (!isGlobal && rules.some((rule) => grants(rule, permission))) continue;
      const [resource, subresource] = permission.resource.split('/');
      const resourceAttributes = {
        namespace: isGlobal ? undefined : namespace,
        group,
        resource,
        subresource,
        verb,
      };
      if ((await review<{ allowed?: boolean }>('SelfSubjectAccessReview', { resourceAttributes }))?.allowed)
        continue;
      const subject = `${permission.resource}${group && ` of ${group}`}${isGlobal ? '' : ` in ${namespace}`}`;
      lacking.set(subject, [...(lacking.get(subject) ?? []), verb]);
    }
    for (const [subject, verbs] of lacking)
      findings.add(
        severity,
        'permission-denied',
        `The account may not ${verbs.join(', ')} ${subject}, which it needs to ${purpose}. Grant that.`,
      );
  }
}
