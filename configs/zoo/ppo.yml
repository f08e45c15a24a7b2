# python -m rl_zoo3.train --algo ppo --env PASS-v0 --gym-packages pass_env --conf-file configs/zoo/ppo.yml --env-kwargs "control:'aim'"
# The last option is needed because RL Zoo gives a file's env_kwargs to the training environment alone.
PASS-v0: &pass
  env_kwargs:
    control: aim
  policy: MlpPolicy
  n_timesteps: 400000
  n_envs: 32
  n_steps: 64
  batch_size: 256
  n_epochs: 4
  gamma: 0.0
  learning_rate: lin_0.001
  policy_kwargs: "dict(log_std_init=-1)"

PASSDiscrete-v0: *pass
