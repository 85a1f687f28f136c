import type { WorkerLogin } from '@drover/core';
import type { Findings } from '@drover/core/toolkit';
import type { Setup } from '../placement/site.js';

export type Family = 'linux' | 'windows';

const administrators = { linux: 'root', windows: 'Administrator' };

/** Oracle VM cannot hand a new machine user data, so a worker has the account and the host key of its template. */
export function loginOf({ manager, options }: Setup, family: Family): WorkerLogin {
  const hostKey = options.migr_template_host_key_map?.[family];
  const allowsAny = options.migr_template_allow_untrusted ?? manager.connection.allow_untrusted;
  return {
    username: options.migr_template_username_map?.[family] || administrators[family],
    password: options.migr_template_password_map?.[family],
    hostKeys: hostKey ? [hostKey] : [],
    verifyHostKey: Boolean(hostKey) || !allowsAny,
  };
}

export function checkLogin(setup: Setup, family: Family, findings: Findings): void {
  const { username, password, hostKeys, verifyHostKey } = loginOf(setup, family);
  if (!password)
    findings.add(
      'error',
      'invalid-input',
      `migr_template_password_map has no "${family}". Give the password of ${username} on that template.`,
    );
  if (verifyHostKey && hostKeys.length === 0)
    findings.add(
      'error',
      'untrusted-host',
      `The password of the ${family} template must not go to an unknown host. Give its key in ` +
        'migr_template_host_key_map, or set migr_template_allow_untrusted.',
    );
}
