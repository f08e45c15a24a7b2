from pass_env.envs.simulator import Simulator as PerAntennaSimulator
