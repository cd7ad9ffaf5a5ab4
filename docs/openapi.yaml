openapi: 3.1.0
info:
  title: bolt-vault HTTP API
  version: "1"
  description: >-
    Calls a provider's API as a Slack user, or as their team. An answer with a Vault-Error header is the vault's own.
    Any other answer is the provider's, whatever its status.
  license: { name: MIT, identifier: MIT }
security:
  - apiKey: []
  - delegation: []
paths:
  /v1/proxy/{provider}/{path}:
    parameters:
      - { name: provider, in: path, required: true, schema: { type: string }, example: salesforce }
      - name: path
        in: path
        required: true
        description: What to append to the provider's API base. Leave its slashes unescaped. The query is passed on.
        schema: { type: string }
        example: services/data/v66.0/limits
      - &user
        name: Vault-User
        in: header
        description: Required with a key. With a delegation it must agree. A user's ID in the key's tenant, or `team`. Up to 255 printable ASCII characters, not starting with `@`.
        schema: { type: string }
    get:
      operationId: proxyGet
      responses: &responses
        "400": { $ref: "#/components/responses/Vault400" }
        "401": { $ref: "#/components/responses/Vault401" }
        "403": { $ref: "#/components/responses/Vault403" }
        "404": { $ref: "#/components/responses/Vault404" }
        "405": { $ref: "#/components/responses/Vault405" }
        "409": { $ref: "#/components/responses/Vault409" }
        "413": { $ref: "#/components/responses/Vault413" }
        "429": { $ref: "#/components/responses/Vault429" }
        "500": { $ref: "#/components/responses/Vault500" }
        "502": { $ref: "#/components/responses/Vault502" }
        "503": { $ref: "#/components/responses/Vault503" }
        default:
          description: The provider's answer, streamed.
          content: { "*/*": {} }
    head: { operationId: proxyHead, responses: *responses }
    post:
      operationId: proxyPost
      requestBody: &body
        description: Passed on as it is. At most 5 MiB.
        content: { "*/*": {} }
      responses: *responses
    put: { operationId: proxyPut, requestBody: *body, responses: *responses }
    patch: { operationId: proxyPatch, requestBody: *body, responses: *responses }
    delete: { operationId: proxyDelete, responses: *responses }
  /v1/proxy/{provider}:
    description: An MCP server's Streamable HTTP endpoint. A read-only key may send only the messages that read.
    parameters:
      - { name: provider, in: path, required: true, schema: { type: string }, example: notes }
      - *user
    post: { operationId: mcpMessage, requestBody: *body, responses: *responses }
    get: { operationId: mcpEventStream, responses: *responses }
    delete: { operationId: mcpEndSession, responses: *responses }
  /v1/delegations:
    post:
      operationId: delegate
      description: Makes a token for one person. It can only narrow the key, and ends with it.
      security: [{ apiKey: [] }]
      parameters: [*user]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [providers]
              additionalProperties: false
              properties:
                providers: { type: array, minItems: 1, items: { type: string } }
                tools:
                  description: By MCP server, the only tools that it may call there.
                  type: object
                  additionalProperties: { type: array, items: { type: string } }
                read_only: { type: boolean, default: false }
                ttl_ms: { type: number, default: 3600000, minimum: 1, maximum: 86400000 }
                wait_ms: { type: number, default: 45000, minimum: 0, maximum: 300000 }
                channel_id: { type: string, description: Where prompts go. The policy is not told of it. }
                thread_id: { type: string }
      responses:
        "201":
          description: The delegation.
          content:
            application/json:
              schema:
                type: object
                required: [token, mcp_url, expires_at]
                properties:
                  token: { type: string }
                  mcp_url: { type: string, format: uri }
                  expires_at: { type: string, format: date-time }
        default: &refusal
          description: A refusal, with Vault-Error.
          content: { application/json: { schema: { $ref: "#/components/schemas/VaultError" } } }
  /v1/mcp:
    post:
      operationId: delegatedMcpMessage
      description: Streamable HTTP with no session, for the tools of all of a delegation's providers.
      security: [{ delegation: [] }]
      requestBody:
        { required: true, description: One JSON-RPC message. At most 5 MiB., content: { application/json: {} } }
      responses:
        "200":
          description: The answer. A denial, or a wait that has ended, is a tool result with `isError`.
          content: { application/json: {}, text/event-stream: {} }
        "202": { description: A notification was taken. }
        default: *refusal
components:
  securitySchemes:
    apiKey: { type: http, scheme: bearer, description: "From `bolt-vault api-key create`. It starts with `bvk_`." }
    delegation:
      { type: http, scheme: bearer, description: "From `delegate` or /v1/delegations. It starts with `bvd_`." }
  headers:
    VaultError: { description: The same as the body's `code`., schema: { type: string } }
    RetryAfter: { description: Seconds to wait., schema: { type: integer } }
  responses:
    Vault400:
      description: "With Vault-Error: `invalid_argument`."
      headers:
        Vault-Error: { $ref: "#/components/headers/VaultError" }
      content: &error
        application/json:
          schema: { $ref: "#/components/schemas/VaultError" }
    Vault401:
      description: "With Vault-Error: `invalid_key`."
      headers:
        Vault-Error: { $ref: "#/components/headers/VaultError" }
      content: *error
    Vault403:
      description: "With Vault-Error: `forbidden`, `path_not_allowed`, `host_not_allowed`, `tenant_not_allowed`, `scope_refused` or `call_denied`."
      headers:
        Vault-Error: { $ref: "#/components/headers/VaultError" }
      content: *error
    Vault404:
      description: "With Vault-Error: `unknown_provider`."
      headers:
        Vault-Error: { $ref: "#/components/headers/VaultError" }
      content: *error
    Vault405:
      description: "With Vault-Error: `method_not_allowed`."
      headers:
        Vault-Error: { $ref: "#/components/headers/VaultError" }
      content: *error
    Vault409:
      description: "With Vault-Error: `needs_connection`."
      headers:
        Vault-Error: { $ref: "#/components/headers/VaultError" }
      content: *error
    Vault413:
      description: "With Vault-Error: `body_too_large`."
      headers:
        Vault-Error: { $ref: "#/components/headers/VaultError" }
      content: *error
    Vault429:
      description: "With Vault-Error: `rate_limited`."
      headers:
        Vault-Error: { $ref: "#/components/headers/VaultError" }
        Retry-After: { $ref: "#/components/headers/RetryAfter" }
      content: *error
    Vault500:
      description: "With Vault-Error: a fault in the vault."
      headers:
        Vault-Error: { $ref: "#/components/headers/VaultError" }
      content: *error
    Vault502:
      description: "With Vault-Error: `provider_unavailable`, `provider_misconfigured` or `token_rejected`."
      headers:
        Vault-Error: { $ref: "#/components/headers/VaultError" }
      content: *error
    Vault503:
      description: "With Vault-Error: `store_unavailable` or `busy`."
      headers:
        Vault-Error: { $ref: "#/components/headers/VaultError" }
        Retry-After: { $ref: "#/components/headers/RetryAfter" }
      content: *error
  schemas:
    VaultError:
      type: object
      required: [code, message, request_id]
      properties:
        code:
          type: string
          enum:
            - invalid_argument
            - invalid_key
            - forbidden
            - path_not_allowed
            - host_not_allowed
            - scope_refused
            - call_denied
            - tenant_not_allowed
            - unknown_provider
            - method_not_allowed
            - needs_connection
            - body_too_large
            - rate_limited
            - internal_error
            - decrypt_failed
            - unknown_key
            - invalid_config
            - provider_unavailable
            - provider_misconfigured
            - token_rejected
            - store_unavailable
            - busy
        message: { type: string }
        request_id: { type: string, description: On the vault's log lines for this request. }
        reason:
          description: With `needs_connection`.
          type: string
          enum: [not_connected, expired, reauth_required, missing_scope, suspended]
        connect_url:
          description: With `needs_connection`. Show it to the person in private. Null if they cannot mend it themselves.
          type: [string, "null"]
