import { z } from 'zod';

/** What every kind of hook takes. */
export interface HookOptions {
  /** Names it in reports and errors. */
  name?: string | undefined;
  /** After this long it is ended, and has failed. Default: none. */
  deadlineMs?: number | undefined;
}

type Optional<T> = z.ZodOptional<z.ZodType<T>>;

export const hookShape: { name: Optional<string>; deadlineMs: Optional<number> } = {
  name: z.string().min(1).optional(),
  deadlineMs: z
    .number()
    .positive()
    .max(2 ** 31 - 1, 'must be under 24 days; leave it out for no deadline')
    .optional(),
};

/** Text that a program can be given. */
export const argument: z.ZodString = z.string().refine((text) => !text.includes('\0'), 'must hold no NUL');

export const variables: Optional<Record<string, string>> = z
  .record(argument.regex(/^[^=]+$/), argument)
  .optional();

export const playbookText: z.ZodString = z
  .string()
  .regex(/\S/, 'is empty')
  .refine((text) => !/^[^\s:[]+\.ya?ml$/i.test(text.trim()), "must be the playbook's content, not its path");

/** The values of those variables whose names say that they are secret. */
export const secretsIn = (env: Record<string, string> = {}): string[] =>
  Object.entries(env)
    .filter(([name]) => /(password|passwd|passphrase|secret|token|_key)$/i.test(name))
    .map(([, value]) => value);
