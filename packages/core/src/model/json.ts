import { z } from 'zod';

/** A value that survives being stored. */
export type Json = string | number | boolean | null | Json[] | JsonObject;

/** An object that survives being stored. Properties that are `undefined` are dropped. */
export type JsonObject = { [key: string]: Json | undefined };

const jsonSchema: z.ZodType<Json> = z.lazy(() =>
  z.union([z.string(), z.number(), z.boolean(), z.null(), z.array(jsonSchema), jsonObjectSchema]),
);

export const jsonObjectSchema: z.ZodType<JsonObject> = z.record(z.string(), jsonSchema.optional());
