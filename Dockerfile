FROM node:22-bookworm AS build
WORKDIR /app
COPY package.json package-lock.json tsconfig.json ./
COPY prisma prisma
COPY src src
# The Prisma CLI and TypeScript are optional peers of the Prisma client, so omitting dev alone would keep them.
RUN npm ci && npm prune --omit=dev --omit=optional --ignore-scripts

FROM node:22-bookworm-slim
ENV NODE_ENV=production
WORKDIR /app
COPY --from=build /app/package.json ./
COPY --from=build /app/node_modules node_modules
COPY --from=build /app/dist dist
RUN mkdir data && chown node:node data \
  && chmod +x dist/cli/main.js && ln -s /app/dist/cli/main.js /usr/local/bin/bolt-vault
USER node
VOLUME /app/data
EXPOSE 3000
# `docker run --env-file` leaves quotes in a value, so only the digits are taken.
HEALTHCHECK CMD ["node", "-e", "fetch(`http://127.0.0.1:${/[0-9]+/.exec(process.env.PORT) ?? 3000}/healthz`).then((r) => process.exit(r.ok ? 0 : 1))"]
# An image cannot ask for time to stop. Run it with `--stop-timeout 150`: a refresh may take two minutes.
ENTRYPOINT ["node", "dist/cli/main.js"]
CMD ["serve"]
