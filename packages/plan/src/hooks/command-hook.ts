import { stat } from 'node:fs/promises';
import { basename, join, resolve } from 'node:path';
import { DroverError } from '@drover/core';
import { concernOf, parseDocument } from '@drover/core/toolkit';
import { z } from 'zod';
import { documentsOf, variablesOf } from './documents.js';
import type { Hook } from './hook.js';
import { createFolder, writeFiles } from './host/folder.js';
import { locateProgram } from './host/locate-program.js';
import { deleteHostResource } from './host/resources.js';
import { runProcess } from './host/run-process.js';
import { launching } from './launch.js';
import { argument, type HookOptions, hookShape, secretsIn, variables } from './options.js';

/** Options of {@link commandHook}. */
export interface CommandHookOptions extends HookOptions {
  /** The program and its arguments, which no shell reads. A relative path starts at `cwd`, or else at this process's. */
  command: string[];
  /** Added to this process's variables. */
  env?: Record<string, string> | undefined;
  /** Default: the private folder that holds `plan.yml` and `workload.yml`. */
  cwd?: string | undefined;
}

const schema = z.strictObject({
  ...hookShape,
  command: z
    .array(argument, 'must be a list of the program and its arguments')
    .refine(([program]) => Boolean(program), 'must start with a program'),
  env: variables,
  cwd: argument.min(1).optional(),
});

/**
 * A hook that runs a program on this host. It learns of the machine from `DROVER_*` variables and from files.
 *
 * @throws `INVALID_INPUT`
 */
export function commandHook(options: CommandHookOptions): Hook {
  const { name, deadlineMs, command, env, cwd } = parseDocument(schema, options, 'command hook');
  const [program = '', ...args] = command;
  const base = resolve(cwd ?? '.');
  const locate = async (): Promise<string> => {
    if (cwd && !(await stat(base).catch(() => undefined))?.isDirectory())
      throw new DroverError('NOT_FOUND', `There is no folder ${base}. Create it, or correct the hook's cwd.`);
    return locateProgram(program, base, env);
  };
  return {
    name: name ?? basename(program),
    deadlineMs,
    secrets: () => secretsIn(env),
    deleteResource: deleteHostResource,
    check: () =>
      locate().then(
        () => [],
        (error: unknown) => [concernOf(error)],
      ),
    async run(call) {
      const path = await launching(locate);
      const folder = await launching(() => createFolder(call.resources));
      const json = { 'plan.json': JSON.stringify(call.plan), 'workload.json': JSON.stringify(call.workload) };
      await launching(() => writeFiles(folder, { ...documentsOf(call), ...json }));
      const facts = {
        ...variablesOf(call, folder),
        DROVER_PLAN_JSON: join(folder, 'plan.json'),
        DROVER_WORKLOAD_JSON: join(folder, 'workload.json'),
      };
      await runProcess({ path, args, env: { ...facts, ...env }, cwd: cwd ? base : folder, folder }, call);
    },
  };
}
